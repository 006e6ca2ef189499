"""A solved array in the form in which it is evaluated along many paths at once.

The ports of an array excite only a few different patterns on each radiator: one for an ideal dipole, two or three for
a wire. Paths are summed between these modes and turned into ports once, so their cost grows with the square of the
array's size and not with the cube.
"""

from typing import NamedTuple

import numpy as np

from hpcmimo.antennas.harmonics import recurrence
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.jit import inline
from hpcmimo.lanes import Lanes, aligned_rows, store
from hpcmimo.rays.bundle import WIDTH, Pair, add_product, along, load, load_pair, store_pair, times, zeros
from hpcmimo.vecmath import cos_sin

_NEGLIGIBLE = 1e-7  # of the weakest port's pattern


class Modes(NamedTuple):
    centres: Real  # (radiators, 3)
    frames: Real  # (radiators, 3, 3)
    highest: Index  # (radiators, 2) degree and order of the harmonics in use
    first_mode: Index  # (radiators + 1,)
    first_term: Index  # (3 modes + 1,) for each component of each mode
    harmonic: Index  # (terms,)
    coefficient: Complex  # (terms,)
    factors: Real  # of the harmonics' recurrence
    per_ampere: Complex  # (modes, ports) each mode's strength for 1 A into a port, the others open
    per_wave: Complex  # (modes, ports) the same for a unit power wave, with every port terminated


class Fields(NamedTuple):
    """One end's working rows for a bundle of paths."""

    modes: Real  # 4 for each mode: its moment along u and along v
    offsets: Real  # 3 for each radiator: its centre along u, v and the direction of travel
    phases: Real  # 2 for each radiator
    harmonics: Real

    @classmethod
    def empty(cls, array: Modes) -> "Fields":
        radiators = len(array.centres)
        counts = 4 * len(array.per_wave), 3 * radiators, 2 * radiators, len(array.factors) ** 2
        return cls(*(aligned_rows(count, WIDTH) for count in counts))


def modes_of(array: SolvedArray, currents_per_wave: Complex) -> Modes:
    """Decompose an array. Column i of `currents_per_wave` (ports, ports) is what a wave into port i drives."""
    by_port = [radiator.coefficients.reshape(array.ports, -1) for radiator in array.radiators]
    strength = np.maximum(np.linalg.norm(np.hstack(by_port), axis=1), 1e-100)
    weights, highest, rows = [], [], []
    for coefficients in by_port:
        left, values, right = np.linalg.svd(coefficients / strength[:, None], full_matrices=False)
        kept = values > _NEGLIGIBLE
        weights.append(left[:, kept].T * strength)
        modes = (values[kept, None] * right[kept]).reshape(-1, coefficients.shape[1] // 3)
        rows += [(np.flatnonzero(abs(row) > _NEGLIGIBLE), row) for row in modes]
        used = np.flatnonzero((abs(modes) > _NEGLIGIBLE).any(axis=0))
        degrees = np.sqrt(used).astype(int)
        highest.append([degrees.max(initial=0), abs(used - degrees * (degrees + 1)).max(initial=0)])
    per_ampere = np.ascontiguousarray(np.concatenate(weights))
    return Modes(
        np.array([radiator.centre for radiator in array.radiators], float),
        np.array([radiator.frame for radiator in array.radiators], float),
        np.array(highest, np.int64),
        np.cumsum([0, *map(len, weights)]),
        np.cumsum([0, *(len(terms) for terms, _ in rows)]),
        np.concatenate([terms for terms, _ in rows]),
        np.concatenate([row[terms] for terms, row in rows]),
        recurrence(max(degree for degree, _ in highest)),
        per_ampere,
        per_ampere @ currents_per_wave,
    )


@inline
def fill_fields(array: Modes, bundle: Real, end: int, sense: float, fields: Fields) -> None:
    """Evaluate modes and offsets along the axes that start at row `end` of a bundle.

    `sense` is 1 where the paths leave the array and −1 where they arrive.
    """
    centres, frames, first_term = array.centres, array.frames, array.first_term
    for r in range(len(centres)):
        for axis in range(3):
            store(
                fields.offsets, 3 * r + axis, along(bundle, end + 3 * axis, centres[r, 0], centres[r, 1], centres[r, 2])
            )
        x = sense * along(bundle, end + 6, frames[r, 0, 0], frames[r, 1, 0], frames[r, 2, 0])
        y = sense * along(bundle, end + 6, frames[r, 0, 1], frames[r, 1, 1], frames[r, 2, 1])
        z = sense * along(bundle, end + 6, frames[r, 0, 2], frames[r, 1, 2], frames[r, 2, 2])
        _fill_harmonics(array.factors, array.highest[r, 0], array.highest[r, 1], x, y, z, fields.harmonics)
        for mode in range(array.first_mode[r], array.first_mode[r + 1]):
            u = v = zeros(), zeros()
            for c in range(3):
                first, last = first_term[3 * mode + c], first_term[3 * mode + c + 1]
                if first < last:
                    real, imag = _series(array, first, last, fields.harmonics)
                    share_u = along(bundle, end, frames[r, 0, c], frames[r, 1, c], frames[r, 2, c])
                    share_v = along(bundle, end + 3, frames[r, 0, c], frames[r, 1, c], frames[r, 2, c])
                    u, v = (
                        (u[0] + share_u * real, u[1] + share_u * imag),
                        (v[0] + share_v * real, v[1] + share_v * imag),
                    )
            store_pair(fields.modes, 4 * mode, u)
            store_pair(fields.modes, 4 * mode + 2, v)


@inline
def coherency(array: Modes, wavenumber: float, fields: Fields) -> tuple[Lanes, Lanes, Pair]:
    """Σ |u|², Σ |v|² and Σ u v* over the plane waves of the terminated ports. `wavenumber` is negative on arrival."""
    radiators = len(array.centres)
    for r in range(radiators):
        store_pair(fields.phases, 2 * r, cos_sin(wavenumber * load(fields.offsets, 3 * r + 2)))
    uu, vv, uv = zeros(), zeros(), (zeros(), zeros())
    for port in range(array.per_wave.shape[1]):
        u = v = zeros(), zeros()
        for r in range(radiators):
            for mode in range(array.first_mode[r], array.first_mode[r + 1]):
                weight = array.per_wave[mode, port]
                if weight:
                    phased = times((weight.real, weight.imag), load_pair(fields.phases, 2 * r))
                    u = add_product(u, phased, load_pair(fields.modes, 4 * mode))
                    v = add_product(v, phased, load_pair(fields.modes, 4 * mode + 2))
        uu, vv = uu + u[0] * u[0] + u[1] * u[1], vv + v[0] * v[0] + v[1] * v[1]
        uv = add_product(uv, u, (v[0], -v[1]))
    return uu, vv, uv


@inline
def _series(array: Modes, first: int, last: int, harmonics: Real) -> Pair:
    real, imag = zeros(), zeros()
    for term in range(np.uint64(first), np.uint64(last)):
        value, harmonic = array.coefficient[term], load(harmonics, array.harmonic[term])
        real, imag = real + value.real * harmonic, imag + value.imag * harmonic
    return real, imag


@inline
def _fill_harmonics(factors: Real, degree: int, order: int, x: Lanes, y: Lanes, z: Lanes, out: Real) -> None:
    """The recurrence of `antennas.harmonics`."""
    diagonal = zeros() + 1.0, zeros()
    for m in range(order + 1):
        if m:
            diagonal = times(diagonal, (factors[m, m, 0] * x, factors[m, m, 0] * y))
        for signed in range(m, -m - 1, -max(2 * m, 1)):
            current, before = diagonal[0] if signed >= 0 else diagonal[1], zeros()
            store(out, m * m + m + signed, current)
            for n in range(m + 1, degree + 1):
                current, before = factors[n, m, 0] * z * current - factors[n, m, 1] * before, current
                store(out, n * n + n + signed, current)
