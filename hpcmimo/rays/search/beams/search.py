"""The exact search among walls, floor and ceiling: every specular path from one transmitter, once."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import NUDGE_SOURCE, Limits, Paths, nudged_receivers
from hpcmimo.rays.search.batches import Batches, bounding_box, neighbourhoods
from hpcmimo.rays.search.beams.beams import trace_beams
from hpcmimo.rays.search.beams.coverage import holding, overlapping
from hpcmimo.rays.search.beams.unfold import BeamTree, Waypoint, unfold
from hpcmimo.rays.search.numbering import Numbering
from hpcmimo.rays.search.plan_view import plan_view
from hpcmimo.rays.search.sizes import SearchSize, deepened
from hpcmimo.scene.building import Scene
from hpcmimo.scene.panels import panels_of

_PATH_SECONDS, _BEAM_BYTES = 1.5e-7, 168


class FloorSearch:
    """Beams traced once, from which any receivers between the heights `lowest` and `highest` pick their paths."""

    def __init__(self, scene: Scene, source: Real, limits: Limits, lowest: float, highest: float) -> None:
        self._limits, self._origin, numbers = limits, np.append(panels_of(scene).origin, 0.0), Numbering()
        self._source = source - self._origin
        self._view = plan_view(scene, min(lowest, source[2]), max(highest, source[2]), numbers)
        self._beams = trace_beams(self._view, self._source[:2], self._source[:2] + NUDGE_SOURCE[:2], limits)
        self.interactions, self.beam_count = tuple(numbers), len(self._beams)

    def paths(self, receivers: Real, batches: Batches | None = None) -> Iterator[tuple[Index, Paths]]:
        """Batches of rows of the (n, 3) receivers with their paths. Each batch overwrites the one before."""
        receivers, batches, panels = receivers - self._origin, batches or Batches(), self._view.panels
        nudged = nudged_receivers(receivers, self._source)[:, :2]
        route = np.empty((len(panels) + 1) * (self._limits.reflections + 1), Waypoint.dtype)
        tree = BeamTree(self._view, self._beams, float(self._source[2]), self._limits, route)
        for rows, near in neighbourhoods(nudged, np.arange(self.beam_count, dtype=np.int32), self._towards):
            held = holding(self._beams, panels, near, nudged[rows])
            yield from batches.of(rows, partial(unfold, tree, *held, receivers[rows], nudged[rows]))

    def _towards(self, numbers: Index, points: Real) -> Index:
        return overlapping(self._beams, self._view.panels, numbers, bounding_box(points))


def size_of_search(scene: Scene, source: Real, limits: Limits, samples: Real) -> SearchSize:
    """`samples` are receivers."""

    def measure(depth: int) -> tuple[Real, float]:
        search = FloorSearch(scene, source, limits._replace(interactions=depth), *np.sort(samples[:, 2])[[0, -1]])
        paths = sum(batch.total for _, batch in search.paths(samples))
        return np.array([search.beam_count, max(paths / len(samples), 1.0)]), max(search.beam_count, paths)

    beams, paths = deepened(measure, min(limits.interactions, 2), limits.interactions)(limits.interactions)
    return SearchSize(beams, paths, _PATH_SECONDS * paths, _BEAM_BYTES * beams + 2000 * paths, 5e-7 * beams)
