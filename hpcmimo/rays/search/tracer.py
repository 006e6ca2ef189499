"""The searches that a scene and a choice of mechanisms need. Only those are imported, for a fast start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hpcmimo.compiled.records import Table
from hpcmimo.constants import Index, Real
from hpcmimo.rays.clutter import Extinction
from hpcmimo.rays.folding import vertices_of
from hpcmimo.rays.mechanisms import DIFFRACTIONS, DIRECT, REFLECTED, mechanisms_of
from hpcmimo.rays.paths import HIGHEST_NUDGE, Cutoff, Limits, Paths
from hpcmimo.rays.search.batches import Batches
from hpcmimo.rays.search.beams.search import FloorSearch, size_of_search
from hpcmimo.rays.search.grazing import without_grazing
from hpcmimo.rays.search.sbr.search import MeshSearch, size_of_mesh_search
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.scene.building import Scene
from hpcmimo.scene.materials import Interaction
from hpcmimo.scene.mesh import MeshScene

if TYPE_CHECKING:
    from hpcmimo.rays.search.fans.layout import Layout
    from hpcmimo.rays.search.fans.search import FanSearch


class DiffractionSearch(Protocol):
    """A search for diffracted paths; see `EdgeSearch`. Each search has its own types for `near` and `rx`."""

    interactions: tuple[Interaction, ...]

    def groups(self, receivers: Real) -> Iterator[tuple[Index, Any]]: ...
    def legs_to(self, receivers: Real, near: Any) -> Any: ...
    def screened(self, receivers: Real, near: Any, cutoffs: Sequence[Cutoff], /) -> list[Any] | None: ...
    def paths(self, order: int, rx: Any, cutoff: Cutoff | None, /) -> Paths: ...


@dataclass(frozen=True)
class PathRequest:
    """Which paths are wanted."""

    scene: Scene | MeshScene
    source: tuple[float, ...]
    limits: Limits
    mechanisms: frozenset[str]
    heights: tuple[float, float]  # the lowest and the highest receiver
    resolution: float  # degrees, in a mesh

    @property
    def orders(self) -> tuple[int, ...]:
        """The numbers of diffractions, other than none, that a path may have."""
        orders = {DIFFRACTIONS[name] for name in self.mechanisms}
        return tuple(order for order in (1, 2) if order in orders and order <= self.limits.interactions)

    @property
    def specular_limits(self) -> Limits:
        return self.limits if REFLECTED in self.mechanisms else self.limits._replace(reflections=0)

    def size(self, samples: Real, cutoff_db: float | None) -> SearchSize:
        """What the searches will take, judged from a few receivers. One that would explode is refused."""
        scene, source, limits = self.scene, np.array(self.source), self.specular_limits
        if isinstance(scene, MeshScene):
            sizes = [size_of_mesh_search(scene, source, limits, self.resolution, samples)]
            if self.orders:
                from hpcmimo.rays.search.sbr.edges import size_of_mesh_edges

                sizes.append(size_of_mesh_edges(scene, source, self.limits, self.resolution, samples))
            return SearchSize(*np.sum(sizes, axis=0))
        if scene.boxes or scene.slabs:
            from hpcmimo.rays.search.fans.search import size_of_fan_search as size_of_specular
        else:
            size_of_specular = size_of_search
        if not self.orders:
            return size_of_specular(scene, source, limits, samples)
        from hpcmimo.rays.search.edges.size import size_by_edges

        diffracted = size_by_edges(scene, source, self.limits, self.orders, samples, cutoff_db)
        return SearchSize(*np.add(diffracted, size_of_specular(scene, source, limits, samples)))


class Tracer:
    """The searches of one transmitter. `edges` is None where nothing diffracts."""

    def __init__(self, request: PathRequest) -> None:
        scene, source, limits = request.scene, np.array(request.source), request.specular_limits
        self.request, self.source, self._clutter = request, source, Extinction(scene.clutter) if scene.clutter else None
        self.edges: DiffractionSearch | None = None
        self._rising: Layout | None = None
        self._specular: FloorSearch | MeshSearch | FanSearch
        if isinstance(scene, MeshScene):
            self._specular = MeshSearch(scene, source, limits, request.resolution)
            if request.orders:
                from hpcmimo.rays.search.sbr.edges import MeshEdgeSearch

                self.edges = MeshEdgeSearch(scene, source, request.limits, request.resolution)
        else:
            self._in_floor_plan(scene, source, limits, *request.heights)
        self.interactions = (self.edges or self._specular).interactions
        # The receivers of a batch are screened together for diffraction, which pays better for more of them.
        self._batches = Batches(5) if self.edges else None

    def _in_floor_plan(self, scene: Scene, source: Real, limits: Limits, lowest: float, highest: float) -> None:
        if self.request.orders:
            from hpcmimo.rays.search.edges.search import EdgeLayout, EdgeSearch

            plan = EdgeLayout.of(scene, source, np.array([lowest, highest]))
            self.edges = EdgeSearch(plan, self.request.limits, self.request.orders) if len(plan.edges) else None
        if scene.boxes or scene.slabs:
            from hpcmimo.rays.search.fans.search import FanSearch

            self._specular = FanSearch(scene, source, limits, lowest, highest)
            return
        if self.edges:
            # The beams nudge only in plan view. They get nudged heights, to agree with the edges on shadow boundaries.
            self._rising, source = plan.layout, source + plan.layout.source()[1][0] * [0, 0, 1]
            highest += HIGHEST_NUDGE
        self._specular = FloorSearch(scene, source, limits, lowest, highest)

    def paths(self, receivers: Real) -> Iterator[tuple[Index, Paths]]:
        """Batches of rows of the (n, 3) receivers with their paths that no edge diffracts."""
        if self._rising:
            receivers = receivers + self._rising.nudged(receivers)[1] * [0, 0, 1]
        direct, mirrored = DIRECT in self.request.mechanisms, REFLECTED in self.request.mechanisms
        for rows, paths in self._specular.paths(receivers, self._batches):
            if not direct:
                paths = paths.select(np.flatnonzero(mechanisms_of(paths, self.interactions) * mirrored))
            yield rows, self._finished(paths)

    def diffracted(self, order: int, rx: Any, cutoff: Cutoff | None = None) -> Paths:
        """The paths with `order` diffractions; see `EdgeSearch.paths`."""
        assert self.edges
        return self._finished(self.edges.paths(order, rx, cutoff))

    def vertices(self, paths: Paths) -> tuple[Index, Table]:
        return vertices_of(paths, self.source, self.interactions)

    def _finished(self, paths: Paths) -> Paths:
        if 2 not in self.request.orders:
            paths = without_grazing(paths, self.request.scene, self.source, self.interactions)
        if self._clutter:
            paths.attenuation[: paths.total] = self._clutter.attenuation(*self.vertices(paths))
        return paths
