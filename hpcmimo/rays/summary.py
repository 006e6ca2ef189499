"""What is kept of a receiver's paths besides their sum: their number, their delay spread, and the strongest."""

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.constants import SPEED_OF_LIGHT, Real
from hpcmimo.rays.paths import Paths


class PathSummary(Record):
    """It starts as zeros, and paths are added to it."""

    count: int
    strongest: float  # the greatest gain
    direction: Float3  # the unit vector towards where that path comes from
    reference: float  # the length of one of the paths, in m. Counting from it keeps the sums precise
    power: float  # Σ gain
    first_moment: float  # Σ gain · (length − reference)
    second_moment: float  # Σ gain · (length − reference)²


def delay_spread(summary: Table) -> Real:
    """The RMS delay spread in s, which is NaN without a path."""
    power = np.maximum(summary["power"], 1e-300)
    variance = np.maximum(summary["second_moment"] / power - (summary["first_moment"] / power) ** 2, 0)
    return np.where(summary["count"], np.sqrt(variance) / SPEED_OF_LIGHT, np.nan)


def merged(one: Table, other: Table) -> Table:
    """The summaries of two sets of paths together."""
    if not one["count"].any():
        return other
    swap = (other["strongest"] > one["strongest"]) | (one["count"] == 0)
    total, added = np.where(swap, other, one), np.where(swap, one, other)
    shift = added["reference"] - total["reference"]
    total["second_moment"] += added["second_moment"] + shift * (2 * added["first_moment"] + shift * added["power"])
    total["first_moment"] += added["first_moment"] + shift * added["power"]
    total["power"] += added["power"]
    total["count"] += added["count"]
    return total


def arrival_angles(summary: Table) -> tuple[Real, Real]:
    """The `bearing` of the strongest path, which is NaN without a path."""
    return bearing(*np.where(summary["count"], np.moveaxis(summary["direction"], -1, 0), np.nan))


def bearing(x: Real, y: Real, z: Real) -> tuple[Real, Real]:
    """A direction's azimuth, anticlockwise from x, and its elevation, in degrees."""
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


@lean_kernel
def summarise(paths: Paths, lengths: Real, gain: Real, thresholds: Real, summary: Table) -> None:
    """`add_paths` for each receiver."""
    for r in range(len(summary)):
        add_paths(summary[r], paths, r, lengths, gain, thresholds[r])


@inline
def add_paths(summary: PathSummary, paths: Paths, receiver: int, lengths: Real, gain: Real, threshold: float) -> None:
    """Add those of a receiver's paths whose gain is at least the threshold."""
    first, last = paths.first_path[receiver], paths.first_path[receiver + 1]
    gain, lengths, strongest, most = gain[first:last], lengths[first:last], 0, -1.0
    for i in range(len(gain)):
        if gain[i] > most:
            strongest, most = i, gain[i]
    if most < threshold:
        return
    if not summary.count:
        summary.reference, summary.strongest = lengths[strongest], -1.0
    if most > summary.strongest:
        summary.strongest, last_leg = most, (first + strongest + 1) * (paths.diffractions.shape[1] + 1) - 1
        for axis in range(3):
            summary.direction[axis] = -paths.arrival[2, axis, last_leg]
    count, power, first_moment, second_moment, reference = 0, 0.0, 0.0, 0.0, summary.reference
    for i in range(len(gain)):
        weight, excess = gain[i] * (gain[i] >= threshold), lengths[i] - reference
        count, power = count + (gain[i] >= threshold), power + weight
        first_moment, second_moment = first_moment + weight * excess, second_moment + weight * excess * excess
    summary.count, summary.power = summary.count + count, summary.power + power
    summary.first_moment += first_moment
    summary.second_moment += second_moment
