"""The band of a run and the pulse that covers it. Time is counted in cell crossings, cell / c."""

import math
from dataclasses import dataclass

import numpy as np

from hpcmimo.constants import Real

# The Gaussian is cut where it has fallen to 1e-6, in time and in frequency.
_REACH = 5.3


@dataclass(frozen=True)
class Spectrum:
    """Angular frequencies in radians per cell crossing, which is also the phase k·cell across a cell of air."""

    low: float
    high: float

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def period(self) -> float:
        return 2 * math.pi / self.centre

    @property
    def spread(self) -> float:
        """The standard deviation of the pulse's spectrum."""
        return max(0.25 * self.centre, 0.3 * (self.high - self.low))

    @property
    def duration(self) -> float:
        return 2 * _REACH / self.spread

    @property
    def sampling_interval(self) -> float:
        """The longest time between samples at which nothing in the pulse is aliased into the band."""
        return 2 * math.pi / (self.high + self.centre + _REACH * self.spread)

    def pulse(self, steps: Real, courant: float) -> Real:
        """A sine under a Gaussian. It is odd about a whole step, so it leaves no charge or current behind."""
        time = (steps - math.ceil(self.duration / 2 / courant)) * courant
        envelope = np.exp(-0.5 * (time * self.spread) ** 2) * (abs(time) <= self.duration / 2)
        return np.sin(self.centre * time) * envelope
