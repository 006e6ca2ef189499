"""From currents to the far fields of an array's parts."""

import numpy as np

from hpcmimo.antennas.solved import Radiator
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.mom.model import Model

# The longest side, in wavelengths, of what may share a phase centre. Its far field begins at about five wavelengths.
_LONGEST = 1.55


def radiating_parts(model: Model, wavelength: float) -> list[Index]:
    """The elements of each radiator: a connected body, or a slice of one that is large, in order of position."""
    centres, bodies = model.elements.bounds()[0], model.bodies()

    def sliced(rows: Index) -> list[Index]:
        along = _longest_extent(centres[rows])
        count = int(np.ceil(along.max() / (_LONGEST * wavelength)))
        if count <= 1:
            return [rows]
        slices = np.minimum(along / along.max() * count, count - 1).astype(int)
        return [part for s in np.unique(slices) for part in sliced(rows[slices == s])]

    parts = [part for body in range(bodies.max() + 1) for part in sliced(np.flatnonzero(bodies == body))]
    return sorted(parts, key=lambda rows: tuple(np.round(centres[rows].mean(axis=0) / wavelength, 6)))


def _longest_extent(points: Real) -> Real:
    """The points' distances from the first of them along the principal axis on which they spread farthest."""
    spread = points - points.mean(axis=0)
    along = spread @ np.linalg.eigh(spread.T @ spread)[1]
    along -= along.min(axis=0)
    return along[:, along.max(axis=0).argmax()]


def radiators_of(model: Model, parts: list[Index], currents: Complex, wavenumber: float) -> tuple[Radiator, ...]:
    """The radiators of the currents (unknowns, ports)."""
    amplitudes = (model.basis.T @ currents).reshape(len(model.elements), 3, -1).transpose(0, 2, 1)
    radiators = []
    for rows in parts:
        elements = model.elements[rows]
        moments = (amplitudes[rows] @ elements.moments.reshape(-1, 3, 9)).transpose(1, 0, 2)
        points = elements.points.reshape(-1, 3)
        radiators.append(Radiator.of_currents(points, moments.reshape(-1, len(points), 3), wavenumber))
    return tuple(radiators)
