"""Every specular path in a floor plan with boxes or slabs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcmimo.compiled.jit import lean_kernel
from hpcmimo.compiled.vectors import Vector, dot, flag, row, whole_number
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.search.batches import MOST_PATHS, Batches
from hpcmimo.rays.search.fans.fans import FAN_BYTES, FAN_SECONDS, MOST_FANS, TooManyFans
from hpcmimo.rays.search.fans.layout import layout_of
from hpcmimo.rays.search.fans.legs import Endpoints, LegFinder, Legs
from hpcmimo.rays.search.fans.tracks import NO_EDGE, LegEnds, lay_track
from hpcmimo.rays.search.fans.walk import Walker, follow
from hpcmimo.rays.search.sizes import MOST_TRIED, SearchSize, deepened
from hpcmimo.rays.steps import NO_ROOM, allows, axes_of
from hpcmimo.scene.building import Scene

WALK_SECONDS = 3e-7


class FanSearch:
    """Fans traced once, from which any receivers between the heights `lowest` and `highest` pick their paths."""

    def __init__(self, scene: Scene, source: Real, limits: Limits, lowest: float, highest: float) -> None:
        self._layout = layout = layout_of(scene, source, np.array([lowest, highest]))
        try:
            self._finder = LegFinder(layout, Endpoints.of_points(layout.source()[0]), np.array([limits]), MOST_FANS)
        except TooManyFans:
            remedy = "Lower max_interactions or max_reflections."
            raise InputError(f"The search needs over {MOST_FANS:,} beams. {remedy}") from None
        self.interactions, self.beam_count, self._limits = tuple(layout.numbers), len(self._finder.fans), limits

    def paths(self, receivers: Real, batches: Batches | None = None) -> Iterator[tuple[Index, Paths]]:
        """Batches of rows of the (n, 3) receivers with their paths. Each batch overwrites the one before."""
        (points, moves), ((source,), (move,)) = self._layout.nudged(receivers), self._layout.source()
        batches, walker = batches or Batches(), Walker.of(self._layout, self._limits.reflections)
        confirm = partial(_confirm, walker, self._limits, (tuple(source), tuple(move)))
        for group, near in self._finder.groups(Endpoints.of_points(points)):
            for rows in np.array_split(group, -(-len(group) // 8)):
                legs = self._finder.legs(Endpoints.of_points(points[rows]), near)
                yield from batches.of(rows, partial(confirm, legs, points[rows], moves[rows]))


@lean_kernel
def _confirm(
    walker: Walker, limits: Limits, tx: tuple[Vector, Vector], legs: Legs, rx: Real, moves: Real, start: int, out: Paths
) -> int:
    """Fill `out` for as many of the receivers from `start` on as fit, and return how many that is.

    `tx` and `rx` are nudged, and come with their moves.
    """
    count, track = 0, walker.tracks[0]
    for r in range(start, len(rx)):
        course = LegEnds(tx[0], row(rx, r), NO_EDGE, NO_EDGE, flag(False))
        for leg in legs.rows[legs.first[r] : legs.first[r + 1]]:
            if leg.parent < 0:
                lay_track(walker.walls, legs.chains, whole_number(leg.chain), course, track, walker.track_crossings)
            if leg.target < 0:
                continue
            if count == len(out.length):
                return r - start
            passed = follow(walker, track, walker.track_crossings, legs.rows, leg, course, out, count)
            if passed == NO_ROOM:
                return r - start
            if passed >= 0 and allows(limits, leg.reflections, passed):
                shortened = dot(axes_of(out.departure, count)[2], tx[1])
                lengthened = dot(axes_of(out.arrival, count)[2], row(moves, r))
                out.length[count], count = max(out.length[count] + shortened - lengthened, 0.0), count + 1
        out.first_path[r + 1 - start] = count
    return len(rx) - start


def size_of_fan_search(scene: Scene, source: Real, limits: Limits, samples: Real) -> SearchSize:
    """Estimate a search, and refuse one that would explode. `samples` are receivers."""
    layout = layout_of(scene, source, samples[:, 2])
    start, ends = Endpoints.of_points(layout.source()[0]), Endpoints.of_points(layout.nudged(samples)[0])

    def measure(depth: int) -> tuple[Real, float]:
        try:
            finder = LegFinder(layout, start, np.array([limits._replace(interactions=depth)]), MOST_TRIED)
        except TooManyFans:
            return np.array([MOST_TRIED, 1.0]), MOST_TRIED
        fans, legs = len(finder.fans), len(finder.all_legs(ends).rows)
        return np.array([fans, legs / len(samples)]), fans + legs

    fans, legs = deepened(measure, 0, limits.interactions)(limits.interactions)
    if fans > MOST_FANS or legs > MOST_PATHS:
        parts = " and ".join(f"{len(x):,} {name}" for name, x in (("boxes", scene.boxes), ("slabs", scene.slabs)) if x)
        raise InputError(
            f"The search among {parts} would need about {fans:.2g} beams, and try {legs:.2g} paths to each receiver. "
            'Lower max_interactions or max_reflections, take out a part of the scene, or use model = "radio-map".'
        )
    return SearchSize(fans, legs / 2, WALK_SECONDS * legs, 2 * FAN_BYTES * fans + 1500 * legs, FAN_SECONDS * fans)
