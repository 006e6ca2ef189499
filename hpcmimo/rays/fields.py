"""The mutual impedances that paths carry between two solved arrays (dissertation 4.59, 4.60).

Z_rt[j, i] = jkη/4π · Σ paths Σ radiator pairs N_j(−d_in) · D · N_i(d_out) · exp(−jkr)/r,
where r is the exact unfolded distance between the two radiators.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import ETA_0, Complex, Index, Real
from hpcmimo.jit import inline, lean_kernel
from hpcmimo.lanes import Lanes, aligned_rows, lane, store
from hpcmimo.rays.bundle import (
    ARRIVAL,
    DEPARTURE,
    DYAD,
    LENGTH,
    PRESENT,
    ROWS,
    WIDTH,
    add_product,
    load,
    load_pair,
    store_pair,
    times,
)
from hpcmimo.rays.dyads import Coefficients, put_dyad
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.patterns import Fields, Modes, coherency, fill_fields
from hpcmimo.vecmath import cos_sin


@dataclass(frozen=True, eq=False)
class RaySum:
    """What the paths of one batch add up to."""

    mutual_impedance: Complex  # (receivers, rx ports, tx ports) ohm
    gain: Real  # (paths,) each path's own ‖H‖²/MN as a plane wave, with the arrays' patterns and mismatch
    # (receivers, 5) the number of paths within the cutoff; the RMS spread of their lengths in m, weighted by gain; the
    # unit vector towards where the strongest comes from. The last four are NaN without a path.
    summary: Real


class PathFields:
    """Two arrays at one frequency, ready for batches of paths. One thread uses it at a time."""

    def __init__(self, coefficients: Coefficients, tx: Modes, rx: Modes, wavenumber: float) -> None:
        sums = aligned_rows(2 * len(tx.per_wave) * len(rx.per_wave), WIDTH)
        scratch = _Scratch(aligned_rows(ROWS, WIDTH), Fields.empty(tx), Fields.empty(rx), sums)
        self._tx, self._rx, self._fixed = tx, rx, (coefficients, tx, rx, scratch, float(wavenumber))
        self._scale = wavenumber * ETA_0 / (4 * math.pi)

    def sum(self, paths: Paths, floor: float = 0.0) -> RaySum:
        """Evaluate a batch, without the paths whose gain is below `floor` times a receiver's greatest."""
        tx, rx, receivers = self._tx, self._rx, len(paths.first_path) - 1
        between_modes = np.empty((receivers, len(rx.per_wave), len(tx.per_wave)), complex)
        gain, summary = np.empty(paths.first_path[-1]), np.empty((receivers, 5))
        _sum(paths, *self._fixed, floor, np.empty(len(gain), np.uint64), between_modes, gain, summary)
        gain *= (2 * self._scale) ** 2 / (rx.per_wave.shape[1] * tx.per_wave.shape[1])
        return RaySum(1j * self._scale * (rx.per_ampere.T @ between_modes @ tx.per_ampere), gain, summary)


class _Scratch(NamedTuple):
    bundle: Real
    sent: Fields
    received: Fields
    sums: Real  # 2 rows for each pair of modes, the receiver's running slowest


@lean_kernel
def _sum(
    paths: Paths,
    coefficients: Coefficients,
    tx: Modes,
    rx: Modes,
    scratch: _Scratch,
    wavenumber: float,
    floor: float,
    chosen: Index,
    between_modes: Complex,
    gain: Real,
    summary: Real,
) -> None:
    """`chosen` is room for the numbers of one receiver's paths."""
    bundle = scratch.bundle
    for r in range(len(between_modes)):
        first, last = paths.first_path[r], paths.first_path[r + 1]
        # A cutoff has to know the strongest path before it can add any, which takes a pass of its own.
        threshold, passes = 0.0, 2 if floor else 1
        for sweep in range(passes):
            count = 0
            for path in range(first, last):
                chosen[count] = path
                count += sweep == 0 or gain[path] >= threshold
            for start in range(0, count, WIDTH):
                width = min(WIDTH, count - start)
                _fill_bundle(paths, coefficients, chosen[start : start + width], bundle)
                fill_fields(tx, bundle, DEPARTURE, 1.0, scratch.sent)
                _propagate(bundle, scratch.sent.modes)
                fill_fields(rx, bundle, ARRIVAL, -1.0, scratch.received)
                if sweep == 0:
                    gains = _gains(tx, rx, scratch, wavenumber)
                    for i in range(width):
                        gain[first + start + i] = lane(gains, i)
                if sweep == passes - 1:
                    _couple(tx, rx, scratch, wavenumber)
            for path in range(first, last if floor else first):
                threshold = max(threshold, floor * gain[path])
        collect(scratch.sums, between_modes[r])
        _summarise(paths, first, last, gain, threshold, summary[r])


@inline
def _fill_bundle(paths: Paths, coefficients: Coefficients, chosen: Index, bundle: Real) -> None:
    """Columns beyond the chosen paths keep an earlier path's values, which are finite and count for nothing."""
    first = np.int64(chosen[0])
    if len(chosen) == WIDTH and np.int64(chosen[-1]) - first == WIDTH - 1:
        for row in range(9):
            store(bundle, DEPARTURE + row, load(paths.departure[row, first:], 0))
            store(bundle, ARRIVAL + row, load(paths.arrival[row, first:], 0))
        store(bundle, LENGTH, load(paths.length[first:], 0))
    else:
        for column, path in enumerate(chosen):
            for row in range(9):
                bundle[DEPARTURE + row, column] = paths.departure[row, path]
                bundle[ARRIVAL + row, column] = paths.arrival[row, path]
            bundle[LENGTH, column] = paths.length[path]
    for column in range(WIDTH):
        bundle[PRESENT, column] = column < len(chosen)
    for column in range(len(chosen)):
        put_dyad(paths, chosen[column], coefficients, bundle, column)


@inline
def _propagate(bundle: Real, modes: Real) -> None:
    for row in range(0, len(modes), 4):
        u, v = load_pair(modes, row), load_pair(modes, row + 2)
        store_pair(modes, row, add_product(times(load_pair(bundle, DYAD), u), load_pair(bundle, DYAD + 2), v))
        store_pair(modes, row + 2, add_product(times(load_pair(bundle, DYAD + 4), u), load_pair(bundle, DYAD + 6), v))


@inline
def _gains(tx: Modes, rx: Modes, scratch: _Scratch, wavenumber: float) -> Lanes:
    sent, received = coherency(tx, wavenumber, scratch.sent), coherency(rx, -wavenumber, scratch.received)
    power = sent[0] * received[0] + sent[1] * received[1] + 2.0 * times(sent[2], received[2])[0]
    length = np.maximum(load(scratch.bundle, LENGTH), 1 / wavenumber)
    return np.maximum(power, 0.0) / (length * length)


@inline
def _couple(tx: Modes, rx: Modes, scratch: _Scratch, wavenumber: float) -> None:
    """Add a bundle to the sums between each pair of modes."""
    sent, received, sums = scratch.sent, scratch.received, scratch.sums
    for a in range(len(tx.centres)):
        for b in range(len(rx.centres)):
            r = _distance(scratch.bundle, sent.offsets, 3 * a, received.offsets, 3 * b)
            # Closer than λ/2π the far field would deliver more than was sent, so it grows no further.
            size = load(scratch.bundle, PRESENT) / np.maximum(r, 1 / wavenumber)
            cosine, sine = cos_sin(-wavenumber * r)
            wave = size * cosine, size * sine
            for p in range(tx.first_mode[a], tx.first_mode[a + 1]):
                u, v = times(wave, load_pair(sent.modes, 4 * p)), times(wave, load_pair(sent.modes, 4 * p + 2))
                for q in range(rx.first_mode[b], rx.first_mode[b + 1]):
                    row = 2 * (q * len(tx.per_wave) + p)
                    total = add_product(load_pair(sums, row), u, load_pair(received.modes, 4 * q))
                    store_pair(sums, row, add_product(total, v, load_pair(received.modes, 4 * q + 2)))


@inline
def _distance(bundle: Real, sources: Real, source: int, targets: Real, target: int) -> Lanes:
    """The unfolded distance between two radiators, whose offsets start at the given rows."""
    u, v = load(targets, target) - load(sources, source), load(targets, target + 1) - load(sources, source + 1)
    ahead = load(bundle, LENGTH) + (load(targets, target + 2) - load(sources, source + 2))
    return np.sqrt(u * u + v * v + ahead * ahead)


@inline
def collect(sums: Real, total: Complex) -> None:
    """Add up the lanes, and clear them for the next receiver."""
    for q in range(total.shape[0]):
        for p in range(total.shape[1]):
            row, real, imag = 2 * (q * total.shape[1] + p), 0.0, 0.0
            for i in range(WIDTH):
                real, imag = real + sums[row, i], imag + sums[row + 1, i]
                sums[row, i] = sums[row + 1, i] = 0.0
            total[q, p] = complex(real, imag)


@inline
def _summarise(paths: Paths, first: int, last: int, gain: Real, threshold: float, out: Real) -> None:
    gains, lengths, strongest, most = gain[first:last], paths.length[first:last], 0, -1.0
    for i in range(len(gains)):
        if gains[i] > most:
            strongest, most = i, gains[i]
    count, total, mean, square = 0, 0.0, 0.0, 0.0
    for i in range(len(gains)):
        weight, excess = gains[i] * (gains[i] >= threshold), lengths[i] - lengths[strongest]
        count, total = count + (gains[i] >= threshold), total + weight
        mean, square = mean + weight * excess, square + weight * excess * excess
    out[:] = np.nan
    out[0] = count
    if count:
        out[1] = math.sqrt(max(square / total - (mean / total) ** 2, 0.0)) if total else 0.0
        for axis in range(3):
            out[2 + axis] = -paths.arrival[6 + axis, first + strongest]
