"""From currents to the far fields of an array's parts."""

import functools

import numpy as np

from hpcmimo.antennas.harmonics import degree_for, harmonics
from hpcmimo.antennas.solved import Radiator
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.mom.elements import Elements
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.space import norm

# The longest side, in wavelengths, of what may share a phase centre. Its far field begins at about five wavelengths.
_LONGEST = 1.55


def radiating_parts(model: MeshedModel, wavelength: float) -> list[Index]:
    """The elements of each radiator: a connected body, or a slice of one that is large, in order of position."""
    centres, bodies = model.elements.bounds()[0], model.bodies()

    def sliced(rows: Index) -> list[Index]:
        along = _longest_extent(centres[rows])
        count = int(np.ceil(along.max() / (_LONGEST * wavelength)))
        if count <= 1:
            return [rows]
        slices = np.minimum(along / along.max() * count, count - 1).astype(int)
        return [part for s in np.unique(slices) for part in sliced(rows[slices == s])]

    real = np.flatnonzero(model.real)
    parts = [part for body in range(bodies.max() + 1) for part in sliced(real[bodies[real] == body])]
    return sorted(parts, key=lambda rows: tuple(np.round(centres[rows].mean(axis=0) / wavelength, 6)))


def _principal_axes(points: Real) -> Real:
    """Columns in the order of rising spread, so a straight wire lies along the third."""
    spread = points - points.mean(axis=0)
    return np.linalg.eigh(spread.T @ spread)[1]


def _longest_extent(points: Real) -> Real:
    """The points' distances from the first of them along the principal axis on which they spread farthest."""
    along = points @ _principal_axes(points)
    along -= along.min(axis=0)
    return along[:, along.max(axis=0).argmax()]


def radiators_of(model: MeshedModel, parts: list[Index], currents: Complex, wavenumber: float) -> tuple[Radiator, ...]:
    """The radiators of the currents (unknowns, ports)."""
    amplitudes = (model.basis.T @ currents).reshape(len(model.elements), 3, -1) * np.sqrt(1 + model.ground)
    return tuple(_radiator(model.elements[rows], amplitudes[rows], wavenumber) for rows in parts)


def _radiator(elements: Elements, amplitudes: Complex, wavenumber: float) -> Radiator:
    """By the expansion exp(jk d·r) = Σ jˡ jₗ(kr) Y(r̂) Y(d), which needs no samples of the pattern."""
    frame = _principal_axes(elements.points.reshape(-1, 3))
    corners = elements.corners.reshape(-1, 3) @ frame
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    offsets = elements.points.reshape(-1, 3) @ frame - centre
    distance, radius = norm(offsets), float(norm(corners - centre).max())
    degrees = np.arange(degree_for(wavenumber * radius) + 1)
    waves = harmonics(offsets / np.maximum(distance, 1e-300)[:, None], degrees[-1])
    for degree, values in enumerate(spherical_bessel(degrees[-1], wavenumber * distance)):
        waves[degree**2 : (degree + 1) ** 2] *= values
    # (points, 3 · ports), as pairs of reals: the waves are real, which halves the product.
    moments = (elements.moments @ frame).reshape(-1, 3, 9).transpose(0, 2, 1) @ amplitudes.view(float)
    coefficients = (waves @ moments.reshape(len(offsets), -1)).view(complex).reshape(len(waves), 3, -1)
    phases = np.repeat(np.array([1, 1j, -1, -1j])[degrees % 4], 2 * degrees + 1)
    return Radiator(frame @ centre, radius, frame, np.ascontiguousarray(coefficients.T * phases))


def spherical_bessel(degree: int, x: Real) -> Real:
    """j₀ to j_degree (degree + 1, n) to 1e-14, for a degree of at least `degree_for(x)`. SciPy takes ten times as long.

    They are ±∫₀¹ Pₗ(μ) cos(xμ) dμ, with the sine for odd l.
    """
    nodes, weights = _legendre_rule(degree)
    angles, values = np.outer(nodes, x), np.empty((degree + 1, len(x)))
    values[::2], values[1::2] = weights[::2] @ np.cos(angles), weights[1::2] @ np.sin(angles)
    return values


@functools.cache
def _legendre_rule(degree: int) -> tuple[Real, Real]:
    half = degree // 2 + 4
    nodes, weights = (part[half:] for part in np.polynomial.legendre.leggauss(2 * half))
    signs = (-1) ** (np.arange(degree + 1) // 2)
    return nodes, (np.polynomial.legendre.legvander(nodes, degree) * signs).T * weights
