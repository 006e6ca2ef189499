"""The search in a mesh. Every path that it finds is exact, but it finds only those whose mirrors a ray has met."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import NUDGE_SOURCE, Limits, Paths, nudged_receivers
from hpcmimo.rays.search.batches import Batches, neighbourhoods
from hpcmimo.rays.search.numbering import Numbering
from hpcmimo.rays.search.sbr.commuting import representatives
from hpcmimo.rays.search.sbr.images import ImageSources, ReflectionPoint, connect, towards
from hpcmimo.rays.search.sbr.launch import MeshView, launch, ring_sizes
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.scene.bvh import DEEPEST
from hpcmimo.scene.casting import triangles_of
from hpcmimo.scene.mesh import MeshScene

CAST_SECONDS = 4.5e-8
LONGEST_LAUNCH = 3600.0  # s; every worker has to do it
_TRIAL_CASTS = 5e6


class MeshSearch:
    """Rays launched once, `resolution` degrees apart, from which any receivers pick their paths."""

    def __init__(
        self, scene: MeshScene, source: Real, limits: Limits, resolution: float, most_casts: float = math.inf
    ) -> None:
        (mesh, self._origin), self.numbers = triangles_of(scene), Numbering()
        choices = [self.numbers.facing(facing) for facing in scene.facings]
        self.view, self.interactions = MeshView(mesh, np.array(choices), limits), tuple(self.numbers)
        self._source = source - self._origin
        start = self._inwards(self._source, self._source + NUDGE_SOURCE)
        self.sequences, self.casts = launch(self.view, start, math.radians(resolution), most_casts)
        self.beam_count, self.distinct = len(self.sequences), representatives(self.sequences, mesh.planes)

    def paths(self, receivers: Real, batches: Batches | None = None) -> Iterator[tuple[Index, Paths]]:
        """Batches of rows of the (n, 3) receivers with their paths. Each batch overwrites the one before."""
        (receivers, nudged), batches, images = self.placed(receivers), batches or Batches(), self.images()
        for rows, numbers in neighbourhoods(receivers, self.distinct, partial(towards, self.sequences)):
            yield from batches.of(rows, partial(connect, images, numbers, receivers[rows], nudged[rows]))

    def placed(self, receivers: Real) -> tuple[Real, Real]:
        """(n, 3) receivers in the coordinates of the triangles: as they are, and nudged."""
        receivers = receivers - self._origin
        return receivers, self._inwards(receivers, nudged_receivers(receivers, self._source))

    def images(self) -> ImageSources:
        """With working arrays for one thread."""
        scratch = ReflectionPoint.table(self.view.limits.interactions + 2), np.empty(DEEPEST, np.int64)
        return ImageSources(self.view, tuple(self._source), self.sequences, *scratch)

    def _inwards(self, points: Real, nudged: Real) -> Real:
        """Nudge downwards in the upper half of the scene, so that an antenna on a ceiling is in the room below it."""
        upper = points[..., 2:] > self.view.mesh.nodes["centre"][0, 2]
        return nudged - upper * [0, 0, 2] * (nudged - points)


def size_of_mesh_search(scene: MeshScene, source: Real, limits: Limits, resolution: float, samples: Real) -> SearchSize:
    """Estimate a search from two coarse ones. `samples` are receivers."""
    coarse, rays = max(resolution, 3.0), ring_sizes(math.radians(resolution)).sum()
    trial = MeshSearch(scene, source, limits, 2 * coarse, _TRIAL_CASTS)
    seconds = trial.casts * CAST_SECONDS * rays / ring_sizes(math.radians(2 * coarse)).sum()
    if trial.casts > _TRIAL_CASTS or seconds > LONGEST_LAUNCH:
        raise InputError(
            f"Each ray splits at every wall, and these {rays:,} would take over {seconds / 60:,.0f} minutes on each "
            "worker. Lower max_interactions or max_transmissions, or raise resolution."
        )
    search = MeshSearch(scene, source, limits, coarse)
    paths = sum(batch.total for _, batch in search.paths(samples)) / len(samples)
    # Each halving of the rays' spacing multiplies the sequences by less than the one before.
    halvings = (1 - 0.8 ** math.log2(coarse / resolution)) / (1 - 0.8)
    sequences = search.beam_count * (search.beam_count / trial.beam_count) ** (0.8 * halvings)
    return SearchSize(
        sequences, 1.5 * paths + 1, 1e-5 * paths + 2e-9 * sequences, 250 * sequences + 2000 * paths, seconds
    )
