"""An array's patterns along a bundle of paths."""

from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import Lanes, aligned_rows, store
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.constants import Real
from hpcmimo.rays.fields.bundle import WIDTH, Pair, add_product, along, load, load_pair, store_pair, times, zeros
from hpcmimo.rays.fields.modes import Modes


class PatternRows(NamedTuple):
    """One end's working rows for a bundle of paths."""

    modes: Real  # 4 for each mode: its moment along u and along v
    offsets: Real  # 3 for each radiator: its centre along u, v and the direction of travel
    phases: Real  # 2 for each radiator
    shares: Real  # 6 for each frame: its axes along u and v
    harmonics: Real

    @classmethod
    def empty(cls, array: Modes) -> "PatternRows":
        modes, radiators, frames = array.first_mode[-1], len(array.frame), len(array.highest)
        counts = 4 * modes, 3 * radiators, 2 * radiators, 6 * frames, frames * len(array.factors) ** 2
        return cls(*(aligned_rows(count, WIDTH) for count in counts))


@inline
def fill_geometry(array: Modes, link: int, axes: Real, sense: float, fields: PatternRows) -> None:
    """Evaluate all that the frequency leaves alone, along a bundle's `departure` or `arrival` axes.

    `sense` is 1 where the paths leave the array and −1 where they arrive.
    """
    centres, frames = array.centres[link], array.frames[link]
    for r in range(len(centres)):
        for axis in range(3):
            offset = along(axes, 3 * axis, centres[r, 0], centres[r, 1], centres[r, 2])
            store(fields.offsets, 3 * r + axis, offset)
    for f in range(len(frames)):
        for c in range(3):
            for axis in range(2):
                share = along(axes, 3 * axis, frames[f, 0, c], frames[f, 1, c], frames[f, 2, c])
                store(fields.shares, 6 * f + 2 * c + axis, share)
        x = sense * along(axes, 6, frames[f, 0, 0], frames[f, 1, 0], frames[f, 2, 0])
        y = sense * along(axes, 6, frames[f, 0, 1], frames[f, 1, 1], frames[f, 2, 1])
        z = sense * along(axes, 6, frames[f, 0, 2], frames[f, 1, 2], frames[f, 2, 2])
        degree, order, first = array.highest[f, 0], array.highest[f, 1], f * len(array.factors) ** 2
        _fill_harmonics(array.factors, degree, order, x, y, z, fields.harmonics, first)


@inline
def fill_modes(array: Modes, link: int, fields: PatternRows) -> None:
    """Sum the modes' series, once the geometry is filled."""
    for r in range(len(array.frame)):
        if array.twin[r] != r:
            own, twin = 4 * array.first_mode[r], 4 * array.first_mode[array.twin[r]]
            for row in range(4 * array.first_mode[r + 1] - own):
                store(fields.modes, own + row, load(fields.modes, twin + row))
            continue
        shares = 6 * array.frame[r]
        for mode in range(np.uint64(array.first_mode[r]), np.uint64(array.first_mode[r + 1])):
            u = v = zeros(), zeros()
            for c in range(3):
                part = np.uint64(3 * mode) + np.uint64(c)
                first, last = array.first_term[part], array.first_term[part + np.uint64(1)]
                if first < last:
                    real, imag = _series(array, link, first, last, fields.harmonics)
                    share_u, share_v = load_pair(fields.shares, shares + 2 * c)
                    u = u[0] + share_u * real, u[1] + share_u * imag
                    v = v[0] + share_v * real, v[1] + share_v * imag
            store_pair(fields.modes, 4 * mode, u)
            store_pair(fields.modes, 4 * mode + 2, v)


@inline
def coherency(array: Modes, link: int, wavenumber: float, fields: PatternRows) -> tuple[Lanes, Lanes, Pair]:
    """Σ |u|², Σ |v|² and Σ u v* over the plane waves of the terminated ports. `wavenumber` is negative on arrival."""
    radiators, weights = len(array.frame), array.per_wave[link]
    # Only differences of phase matter, so the first radiator has none.
    for r in range(1, radiators):
        ahead = load(fields.offsets, 3 * r + 2) - load(fields.offsets, 2)
        store_pair(fields.phases, 2 * r, cos_sin(wavenumber * ahead))
    uu, vv, uv = zeros(), zeros(), (zeros(), zeros())
    for port in range(weights.shape[1]):
        u = v = zeros(), zeros()
        for r in range(radiators):
            for mode in range(np.uint64(array.first_mode[r]), np.uint64(array.first_mode[r + 1])):
                weight = weights[mode, port]
                if weight:
                    phased = zeros() + weight.real, zeros() + weight.imag
                    if r:
                        phased = times(phased, load_pair(fields.phases, 2 * r))
                    u = add_product(u, phased, load_pair(fields.modes, 4 * mode))
                    v = add_product(v, phased, load_pair(fields.modes, 4 * mode + 2))
        uu, vv = uu + u[0] * u[0] + u[1] * u[1], vv + v[0] * v[0] + v[1] * v[1]
        uv = add_product(uv, u, (v[0], -v[1]))
    return uu, vv, uv


@inline
def _series(array: Modes, link: int, first: int, last: int, harmonics: Real) -> Pair:
    real, imag = zeros(), zeros()
    for term in range(np.uint64(first), np.uint64(last)):
        value, harmonic = array.coefficient[link, term], load(harmonics, array.harmonic[term])
        real, imag = real + value.real * harmonic, imag + value.imag * harmonic
    return real, imag


@inline
def _fill_harmonics(
    factors: Real, degree: int, order: int, x: Lanes, y: Lanes, z: Lanes, out: Real, first: int
) -> None:
    """The recurrence of `antennas.harmonics`."""
    diagonal = zeros() + 1.0, zeros()
    for m in range(order + 1):
        if m:
            diagonal = times(diagonal, (factors[m, m, 0] * x, factors[m, m, 0] * y))
        for signed in range(m, -m - 1, -max(2 * m, 1)):
            current, before = diagonal[0] if signed >= 0 else diagonal[1], zeros()
            store(out, first + m * m + m + signed, current)
            for n in range(m + 1, degree + 1):
                current, before = factors[n, m, 0] * z * current - factors[n, m, 1] * before, current
                store(out, first + n * n + n + signed, current)
