"""Independent batches joined into one estimate, with the standard error that their spread shows."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.rays.radio_map.score import GAIN

DB = 10 / math.log(10)  # dB for a small relative change of power
SHARE = 0.9  # of the receivers above the noise must reach the accuracy


class MapEstimate(NamedTuple):
    """One or more batches. Each counts in proportion to its number of segments."""

    moments: Real  # (cells, links, 4) as in `Sums`, with GAIN as ‖H‖²/MN
    scatter: Real  # (cells, links) Σ segments · (a batch's gain − the mean)²
    strength: Real  # (cells,) that a cell's sampled paths stand for together
    batches: int
    segments: float
    rays: int  # that were launched
    trapped: float  # the share of the power that was still travelling at the greatest depth

    @property
    def gain(self) -> Real:
        return self.moments[..., GAIN]

    @property
    def error_db(self) -> Real:
        """The standard error (cells, links) of the gain. It is infinite where no ray has arrived."""
        deviation = np.sqrt(self.scatter / (max(self.batches - 1, 1) * self.segments))
        return np.divide(DB * deviation, self.gain, out=np.full_like(deviation, np.inf), where=self.gain > 0)

    def counted(self, noise: float) -> np.ndarray:
        """(cells, links): the receivers above the noise, and in any case those within 20 dB of the best."""
        return (self.gain > 0) & (self.gain >= np.minimum(noise, self.gain.max(axis=0) / 100))

    def accuracy_db(self, noise: float) -> float:
        """The standard error that nine in ten of the counted receivers reach, in the worst link."""
        errors = (error[counted] for error, counted in zip(self.error_db.T, self.counted(noise).T, strict=True))
        return max((float(np.quantile(x, SHARE, method="higher")) for x in errors if len(x)), default=0.0)

    def joined(self, other: "MapEstimate") -> "MapEstimate":
        """The pooled mean and variance (Chan, Golub and LeVeque, 1979)."""
        segments = self.segments + other.segments
        share = other.segments / segments
        return MapEstimate(
            self.moments + share * (other.moments - self.moments),
            self.scatter + other.scatter + self.segments * share * (other.gain - self.gain) ** 2,
            self.strength + share * (other.strength - self.strength),
            self.batches + other.batches,
            segments,
            self.rays + other.rays,
            self.trapped + share * (other.trapped - self.trapped),
        )


def joined_paths(whole: MapEstimate, parts: Iterable[tuple[MapEstimate, np.ndarray]], slots: int) -> np.ndarray:
    """`slots` paths for each cell, taken from each part in proportion to its strength there (systematic resampling)."""
    cells = len(whole.strength)
    offset, reached, filled = (np.arange(cells) * 0.6180339887 + 0.5) % 1, np.zeros(cells), np.zeros(cells, np.int64)
    result = np.zeros(0)
    for part, paths in parts:
        result = result if len(result) else np.zeros((cells, slots), paths.dtype)
        reached += part.strength * part.segments / np.maximum(whole.strength * whole.segments, 1e-300)
        counts = np.minimum(reached * slots + offset, slots).astype(np.int64) - filled
        cell, nth = _runs(counts)
        result[cell, filled[cell] + nth] = paths[cell, nth % paths.shape[1]]
        filled += counts
    return result


def _runs(counts: Index) -> tuple[Index, Index]:
    """Each index i repeated counts[i] times, and the number of each repetition."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
