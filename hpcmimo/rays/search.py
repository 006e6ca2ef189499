"""The exact search: every specular path from one transmitter, once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.rays.beams import BEAM_BYTES, trace_beams
from hpcmimo.rays.coverage import holding, overlapping
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.plan_view import plan_view
from hpcmimo.rays.unfold import unfold
from hpcmimo.scene.building import Scene
from hpcmimo.scene.panels import panels_of

# A ray through a joint, or an end on a wall, is decided as if both ends stood this far aside (in m). Lengths and angles
# are not affected. Nearly equal nudges keep the decision reciprocal; unequal ones part a receiver from the transmitter.
_NUDGE_SOURCE = np.array([1.9e-7, 0.73e-7])
_NUDGE_RECEIVER = _NUDGE_SOURCE + np.array([0.61e-8, 1.13e-8])
_NEIGHBOURS = 32  # receivers that share one list of candidate beams
_BATCH = 2**14  # paths handed over at a time; they stay in the cache while frequencies and antennas are evaluated


class FloorSearch:
    """Beams traced once, from which any receivers between the heights `lowest` and `highest` pick their paths."""

    def __init__(self, scene: Scene, source: Real, limits: Limits, lowest: float, highest: float) -> None:
        self._limits = limits
        self._origin = np.append(panels_of(scene).origin, 0.0)
        self._source = source - self._origin
        self._view, self.interactions = plan_view(scene, min(lowest, source[2]), max(highest, source[2]))
        self._beams = trace_beams(self._view, self._source[:2], self._source[:2] + _NUDGE_SOURCE, limits)

    @property
    def beam_count(self) -> int:
        return len(self._beams.links)

    def paths(self, receivers: Real) -> Iterator[tuple[Index, Paths]]:
        """Batches of rows of the (n, 3) receivers with their paths. Each batch overwrites the one before."""
        receivers = receivers - self._origin
        nudged, height = receivers[:, :2] + _NUDGE_RECEIVER, float(self._source[2])
        limits = self._limits.interactions, self._limits.reflections, self._limits.transmissions
        route = np.empty(((len(self._view.ends) + 1) * (self._limits.reflections + 1), 5))
        buffer = Paths.empty(_NEIGHBOURS, _BATCH, 8 * _BATCH)
        for rows, candidates in self._neighbourhoods(nudged, np.arange(len(receivers)), None):
            first, beams = holding(*self._beams, self._view.line, candidates, nudged[rows])
            while len(rows):
                done = unfold(
                    self._view, *self._beams, first, beams, receivers[rows], nudged[rows], height, limits, route, buffer
                )
                if done:
                    yield rows[:done], buffer._replace(first_path=buffer.first_path[: done + 1])
                else:
                    buffer = Paths.empty(_NEIGHBOURS, 2 * len(buffer.length), 2 * len(buffer.step))
                rows, first = rows[done:], first[done:]

    def _neighbourhoods(self, points: Real, rows: Index, beams: Index | None) -> Iterator[tuple[Index, Index]]:
        """Halve the receivers again and again, each time keeping only the beams that come near."""
        if not len(rows):
            return
        if beams is None:
            beams = np.arange(self.beam_count, dtype=np.int32)
        beams = overlapping(*self._beams, self._view.line, beams, points[rows])
        if len(rows) == 1 or (len(rows) <= _NEIGHBOURS and len(rows) * len(beams) < 2**20):
            yield rows, beams
            return
        order = np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")
        for half in np.array_split(rows[order], 2):
            yield from self._neighbourhoods(points, half, beams)


@dataclass(frozen=True)
class SearchSize:
    beams: float
    paths: float  # to an average receiver

    @property
    def seconds(self) -> float:
        """To find one receiver's paths."""
        return 1.5e-7 * self.paths

    @property
    def memory(self) -> float:
        """Bytes: the tree with room to grow, and one receiver's paths."""
        return 2 * BEAM_BYTES * self.beams + 2000 * self.paths


def size_of_search(scene: Scene, source: Real, limits: Limits, samples: Real) -> SearchSize:
    """Estimate a search by deepening it while it is small and extrapolating its growth. `samples` are receivers."""
    sizes: list[tuple[int, Real]] = []
    depth = min(limits.interactions, 2)
    while True:
        search = FloorSearch(scene, source, replace(limits, interactions=depth), *np.sort(samples[:, 2])[[0, -1]])
        paths = sum(int(batch.first_path[-1]) for _, batch in search.paths(samples)) / len(samples)
        size = np.array([search.beam_count, max(paths, 1.0)])
        if depth == limits.interactions:
            return SearchSize(*size)
        if sizes and max(size[0], len(samples) * paths) > 100_000:
            growth = (size / sizes[-1][1]) ** (1 / (depth - sizes[-1][0]))
            return SearchSize(*size * growth ** min(limits.interactions - depth, 100))
        sizes.append((depth, size))
        depth = min(limits.interactions, depth + max(1, depth // 4))
