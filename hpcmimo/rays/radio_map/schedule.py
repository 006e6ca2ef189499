"""How many rays a radio map takes. They come in rounds, and the error after one round sets the size of the next."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.cells import RADIUS
from hpcmimo.rays.radio_map.estimate import SHARE, MapEstimate

SECONDS_PER_SEGMENT = 5e-7
_SMALLEST_BATCH, _LARGEST_BATCH = 200_000, 4_000_000  # segments
_FEWEST_BATCHES = 16  # whose spread gives the error
# Between metal walls a ray takes thousands of segments, and the spread of a few such rays understates the error.
_FEWEST_RAYS = 1000  # for an accuracy of 1 dB


class Round(NamedTuple):
    batches: int
    segments: int  # of each
    share: float  # of each in all rounds so far

    @classmethod
    def of(cls, segments: float, before: float = 0.0) -> "Round":
        """Few large batches are best, since the directions within one are spread more evenly than at random."""
        fewest = 4 if before else _FEWEST_BATCHES
        batches = math.ceil(max(min(segments / _SMALLEST_BATCH, _FEWEST_BATCHES), fewest, segments / _LARGEST_BATCH))
        return cls(batches, math.ceil(segments / batches), segments / batches / (before + segments))


NO_ROUND = Round(0, 0, 0.0)


class AccuracyGoal(NamedTuple):
    accuracy_db: float
    most: int  # segments
    area: float  # m² of floor that the rays have to cover
    cross_section: float  # m² of a cell, in the mean over all directions

    @property
    def expected(self) -> float:
        """The segments that an office floor of this size takes."""
        return max(400 * self.area / self.cross_section, 4e5) / self.accuracy_db**2

    @property
    def segments(self) -> float:
        return min(self.expected, self.most)

    @property
    def first_round(self) -> Round:
        return Round.of(min(max(self.expected / 3, 4e5 / self.accuracy_db**2), 3e7, self.most))

    @property
    def pilot_segments(self) -> int:
        return int(np.clip(self.segments / 10, 5e4, 5e6))

    def next_round(self, now: MapEstimate, before: MapEstimate | None, noise: float) -> Round:
        """The round that follows these estimates. There is none if the accuracy is reached, or far out of reach."""
        reached = now.accuracy_db(noise)
        needed = now.segments * (reached / self.accuracy_db) ** 2
        if reached <= self.accuracy_db:
            lack = _FEWEST_RAYS / self.accuracy_db**2 / now.rays
            wanted = now.segments * max(3 * _may_find_more(now, before, noise), 1.2 * lack * (lack > 1))
        elif now.segments < self.most and needed < 10 * self.most:
            wanted = max(1.1 * needed, 1.25 * now.segments)
        else:
            wanted = 0.0
        more = min(wanted, self.most) - now.segments
        return Round.of(more, now.segments) if more > 0 else NO_ROUND


def aim_for(
    accuracy_db: float, most: int, source: Sequence[float], coordinates: Iterable[Real], grid: bool
) -> AccuracyGoal:
    """The aim for receivers with these x, y and z, which are either a grid's axes or those of points."""
    x, y, z = map(np.unique, coordinates)
    a, b = (np.ptp(values) / (len(values) - 1) if len(values) > 1 else 2 * RADIUS for values in (x, y))
    # A convex body's mean cross-section is a quarter of its surface (Cauchy).
    cross_section = (a * b + 2 * RADIUS * (a + b)) / 2 if grid else math.pi * RADIUS**2
    area = math.prod(max(np.ptp([values[0], values[-1], end]), 5) for values, end in zip((x, y), source, strict=False))
    return AccuracyGoal(accuracy_db, most, float(area * (1 + np.sum(np.diff(z) > 2))), float(cross_section))


def _may_find_more(now: MapEstimate, before: MapEstimate | None, noise: float) -> bool:
    """Whether many cells have had no ray yet, while the rays are above the noise and still spreading."""
    unreached, weak = (now.gain == 0).all(axis=1), ((now.gain > 0) & ~now.counted(noise)).any(axis=1)
    spreading = before is None or unreached.sum() < SHARE * (before.gain == 0).all(axis=1).sum()
    return bool(unreached.mean() > (1 - SHARE) / 2 and weak.sum() < unreached.sum() / 10 and spreading)
