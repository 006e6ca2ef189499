"""The mutual impedances that paths carry between two solved arrays (dissertation 4.59, 4.60).

Z_rt[j, i] = jkη/4π · Σ paths Σ radiator pairs N_j(−d_in) · D · N_i(d_out) · exp(−jkr)/r,
where r is the exact unfolded distance between the two radiators.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcmimo.constants import ETA_0, Complex, Real
from hpcmimo.jit import inline, lean_kernel
from hpcmimo.rays.dyads import Coefficients, fill_dyads
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.patterns import BLOCK, Fields, Modes, fill_coherency, fill_fields
from hpcmimo.vecmath import cos_sin


@dataclass(frozen=True, eq=False)
class RaySum:
    """What the paths of one batch add up to."""

    mutual_impedance: Complex  # (receivers, rx ports, tx ports) ohm
    gain: Real  # (paths,) each path's own ‖H‖²/MN as a plane wave, with the arrays' patterns and mismatch
    # (receivers, 5) the number of paths within the cutoff; the RMS spread of their lengths in m, weighted by gain; the
    # unit vector towards where the strongest comes from. The last four are NaN without a path.
    summary: Real


def sum_paths(
    paths: Paths, coefficients: Coefficients, tx: Modes, rx: Modes, wavenumber: float, cutoff_db: float | None = None
) -> RaySum:
    """Evaluate a batch of paths at one frequency, without those more than `cutoff_db` below a receiver's strongest."""
    receivers = len(paths.first_path) - 1
    between_modes = np.zeros((receivers, len(rx.per_wave), len(tx.per_wave)), complex)
    gain, summary = np.empty(paths.first_path[-1]), np.full((receivers, 5), np.nan)
    floor = 0.0 if cutoff_db is None else 10 ** (-cutoff_db / 10)
    ends = tx, rx, Fields.empty(tx), Fields.empty(rx)
    _sum(paths, coefficients, *ends, wavenumber, floor, np.empty((3, 9, BLOCK)), between_modes, gain, summary)
    scale = wavenumber * ETA_0 / (4 * math.pi)
    gain *= (2 * scale) ** 2 / (rx.per_wave.shape[1] * tx.per_wave.shape[1])
    impedance = 1j * scale * (rx.per_ampere.T @ between_modes @ tx.per_ampere)
    return RaySum(impedance, gain, summary)


@lean_kernel
def _sum(
    paths: Paths,
    coefficients: Coefficients,
    tx: Modes,
    rx: Modes,
    sent: Fields,
    received: Fields,
    wavenumber: float,
    floor: float,
    scratch: Real,
    between_modes: Complex,
    gain: Real,
    summary: Real,
) -> None:
    axes, dyads, work = scratch[0], scratch[1], scratch[2]
    for r in range(len(between_modes)):
        first, last = paths.first_path[r], paths.first_path[r + 1]
        threshold = 0.0
        # A cutoff has to know the strongest path before it can add any, which takes a pass of its own.
        passes = 2 if floor else 1
        for sweep in range(passes):
            for start in range(first, last, BLOCK):
                count = min(BLOCK, last - start)
                length, gains = paths.length[start : start + count], gain[start : start + count]
                if sweep == 0 or last - first > BLOCK:
                    fill_dyads(paths, start, count, coefficients, dyads)
                    _copy_axes(paths.departure, start, count, axes)
                    fill_fields(tx, axes, count, 1.0, sent)
                    _propagate(dyads, count, sent.modes)
                    _copy_axes(paths.arrival, start, count, axes)
                    fill_fields(rx, axes, count, -1.0, received)
                if sweep == 0:
                    fill_coherency(tx, wavenumber, count, sent)
                    fill_coherency(rx, -wavenumber, count, received)
                    _fill_gains(sent.coherency, received.coherency, length, 1 / wavenumber, gains)
                if sweep == passes - 1:
                    _couple(tx, rx, sent, received, length, gains, threshold, wavenumber, work, between_modes[r])
            for path in range(first, last if floor else first):
                threshold = max(threshold, floor * gain[path])
        _summarise(paths, first, last, gain, threshold, summary[r])


@inline
def _copy_axes(axes: Real, start: int, count: int, out: Real) -> None:
    for row in range(9):
        source = axes[row, start:]
        for i in range(count):
            out[row, i] = source[i]


@inline
def _pair(rows: Real, row: int, i: int) -> complex:
    return complex(rows[row, i], rows[row + 1, i])


@inline
def _propagate(dyads: Real, count: int, modes: Real) -> None:
    for mode in range(len(modes)):
        field = modes[mode]
        for i in range(count):
            u, v = _pair(field, 0, i), _pair(field, 2, i)
            u, v = _pair(dyads, 0, i) * u + _pair(dyads, 2, i) * v, _pair(dyads, 4, i) * u + _pair(dyads, 6, i) * v
            field[0, i], field[1, i], field[2, i], field[3, i] = u.real, u.imag, v.real, v.imag


@inline
def _fill_gains(sent: Real, received: Real, length: Real, closest: float, gains: Real) -> None:
    for i in range(len(length)):
        power = sent[0, i] * received[0, i] + sent[1, i] * received[1, i]
        power += 2 * (sent[2, i] * received[2, i] - sent[3, i] * received[3, i])
        gains[i] = max(power, 0.0) / max(length[i], closest) ** 2


@lean_kernel
def _couple(
    tx: Modes,
    rx: Modes,
    sent: Fields,
    received: Fields,
    length: Real,
    gains: Real,
    threshold: float,
    wavenumber: float,
    work: Real,
    total: Complex,
) -> None:
    """Add a block of paths to the sums between each pair of modes."""
    for a in range(len(tx.centres)):
        for b in range(len(rx.centres)):
            source, target = sent.offsets[a], received.offsets[b]
            for i in range(len(length)):
                u, v = target[0, i] - source[0, i], target[1, i] - source[1, i]
                r = math.sqrt(u * u + v * v + (length[i] + target[2, i] - source[2, i]) ** 2)
                # Closer than λ/2π the far field would deliver more than was sent, so it grows no further.
                size = (1.0 if gains[i] >= threshold else 0.0) / max(r, 1 / wavenumber)
                cosine, sine = cos_sin(wavenumber * r)
                work[0, i], work[1, i] = size * cosine, -size * sine
            for p in range(tx.first_mode[a], tx.first_mode[a + 1]):
                for q in range(rx.first_mode[b], rx.first_mode[b + 1]):
                    total[q, p] += _overlap(sent.modes[p], received.modes[q], work, len(length))


@inline
def _overlap(sent: Real, received: Real, wave: Real, count: int) -> complex:
    real, imag = 0.0, 0.0
    for i in range(count):
        value = _pair(sent, 0, i) * _pair(received, 0, i) + _pair(sent, 2, i) * _pair(received, 2, i)
        value *= _pair(wave, 0, i)
        real, imag = real + value.real, imag + value.imag
    return complex(real, imag)


@inline
def _summarise(paths: Paths, first: int, last: int, gain: Real, threshold: float, out: Real) -> None:
    count, strongest = 0, first
    for path in range(first, last):
        if gain[path] > gain[strongest]:
            strongest = path
    total, mean, square = 0.0, 0.0, 0.0
    for path in range(first, last):
        if gain[path] >= threshold:
            excess = paths.length[path] - paths.length[strongest]
            count, total = count + 1, total + gain[path]
            mean, square = mean + gain[path] * excess, square + gain[path] * excess * excess
    out[0] = count
    if count:
        out[1] = math.sqrt(max(square / total - (mean / total) ** 2, 0.0)) if total else 0.0
        for axis in range(3):
            out[2 + axis] = -paths.arrival[6 + axis, strongest]
