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
from hpcmimo.jit import inline, lean_kernel
from hpcmimo.vecmath import cos_sin

BLOCK = 256  # paths evaluated together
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
    """One end's working arrays for a block of paths. Complex values take two rows, real part first."""

    modes: Real  # (modes, 4, BLOCK) each mode's moment along u and v
    offsets: Real  # (radiators, 3, BLOCK) each centre along u, v and the direction of travel
    coherency: Real  # (4, BLOCK) Σ over ports of |u|², |v|² and u v*, of the terminated array as a whole
    harmonics: Real  # (harmonics, BLOCK)
    phases: Real  # (radiators, 2, BLOCK)
    work: Real  # (5, BLOCK)

    @classmethod
    def empty(cls, array: Modes) -> "Fields":
        radiators, harmonics = len(array.centres), len(array.factors) ** 2
        rows = [(len(array.per_wave), 4), (radiators, 3), (4,), (harmonics,), (radiators, 2), (5,)]
        return cls(*(np.empty((*shape, BLOCK)) for shape in rows))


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


@lean_kernel
def fill_fields(array: Modes, axes: Real, count: int, sense: float, fields: Fields) -> None:
    """Evaluate modes and offsets for `count` paths with the (9, BLOCK) `axes`.

    `sense` is 1 where the paths leave the array and −1 where they arrive.
    """
    modes, work, harmonics = fields.modes, fields.work, fields.harmonics
    for radiator in range(len(array.centres)):
        x, y, z = array.centres[radiator, 0], array.centres[radiator, 1], array.centres[radiator, 2]
        for axis in range(3):
            _project(axes, axis, x, y, z, count, fields.offsets[radiator, axis])
            frame = array.frames[radiator, :, axis]
            _project(axes, 2, sense * frame[0], sense * frame[1], sense * frame[2], count, work[axis])
        _fill_harmonics(array.factors, array.highest[radiator, 0], array.highest[radiator, 1], count, work, harmonics)
        for mode in range(array.first_mode[radiator], array.first_mode[radiator + 1]):
            _clear(modes[mode], 4, count)
        for component in range(3):
            frame, projected = array.frames[radiator, :, component], False
            for mode in range(array.first_mode[radiator], array.first_mode[radiator + 1]):
                first, last = array.first_term[3 * mode + component], array.first_term[3 * mode + component + 1]
                if first == last:
                    continue
                if not projected:
                    for axis in range(2):
                        _project(axes, axis, frame[0], frame[1], frame[2], count, work[2 + axis])
                    projected = True
                _clear(work, 2, count)
                for term in range(first, last):
                    value, row = array.coefficient[term], harmonics[array.harmonic[term]]
                    for i in range(count):
                        work[0, i] += value.real * row[i]
                        work[1, i] += value.imag * row[i]
                for part in range(4):
                    target, moment, share = modes[mode, part], work[part & 1], work[2 + part // 2]
                    for i in range(count):
                        target[i] += moment[i] * share[i]


@lean_kernel
def fill_coherency(array: Modes, wavenumber: float, count: int, fields: Fields) -> None:
    """Sum the modes into each terminated port's plane wave. `wavenumber` is negative where the paths arrive."""
    modes, phases, port_field, coherency = fields.modes, fields.phases, fields.work, fields.coherency
    for radiator in range(len(array.centres)):
        for i in range(count):
            phases[radiator, 0, i], phases[radiator, 1, i] = cos_sin(wavenumber * fields.offsets[radiator, 2, i])
    _clear(coherency, 4, count)
    for port in range(array.per_wave.shape[1]):
        _clear(port_field, 4, count)
        for radiator in range(len(array.centres)):
            for mode in range(array.first_mode[radiator], array.first_mode[radiator + 1]):
                weight = array.per_wave[mode, port]
                for axis in range(2 if weight else 0):
                    real, imag = port_field[2 * axis], port_field[2 * axis + 1]
                    for i in range(count):
                        value = weight * complex(phases[radiator, 0, i], phases[radiator, 1, i])
                        value *= complex(modes[mode, 2 * axis, i], modes[mode, 2 * axis + 1, i])
                        real[i] += value.real
                        imag[i] += value.imag
        for i in range(count):
            u, v = complex(port_field[0, i], port_field[1, i]), complex(port_field[2, i], port_field[3, i])
            mixed = u * v.conjugate()
            coherency[0, i] += u.real * u.real + u.imag * u.imag
            coherency[1, i] += v.real * v.real + v.imag * v.imag
            coherency[2, i] += mixed.real
            coherency[3, i] += mixed.imag


@inline
def _clear(rows: Real, height: int, count: int) -> None:
    for row in range(height):
        for i in range(count):
            rows[row, i] = 0.0


@inline
def _project(axes: Real, axis: int, x: float, y: float, z: float, count: int, out: Real) -> None:
    for i in range(count):
        out[i] = x * axes[3 * axis, i] + y * axes[3 * axis + 1, i] + z * axes[3 * axis + 2, i]


@inline
def _fill_harmonics(factors: Real, degree: int, order: int, count: int, direction: Real, out: Real) -> None:
    """The recurrence of `antennas.harmonics`, for the directions in the first three rows of `direction`."""
    for i in range(count):
        out[0, i] = 1.0
    for m in range(order + 1):
        if m:
            a, cosine, sine = factors[m, m, 0], out[m * m + 2 * m], out[m * m]
            cosine_before, sine_before, has_sine = out[m * m - 1], out[(m - 1) ** 2], 1.0 if m > 1 else 0.0
            for i in range(count):
                c, s = a * cosine_before[i], a * has_sine * sine_before[i]
                cosine[i] = direction[0, i] * c - direction[1, i] * s
                sine[i] = direction[0, i] * s + direction[1, i] * c
        for signed in range(-m, m + 1, max(2 * m, 1)):
            for n in range(m + 1, degree + 1):
                a, b, earlier = factors[n, m, 0], factors[n, m, 1], max(n - 2, m)
                row, last, before = (
                    out[n * n + n + signed],
                    out[n * n - n + signed],
                    out[earlier * (earlier + 1) + signed],
                )
                for i in range(count):
                    row[i] = a * direction[2, i] * last[i] - b * before[i]
