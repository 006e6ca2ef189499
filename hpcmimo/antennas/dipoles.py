"""Rows of dipoles along z. A row stands along x, centred on the origin, with port 0 at the lowest x."""

import math

import numpy as np

from hpcmimo.antennas.geometry import Gap, Plate, Structure, Wire
from hpcmimo.antennas.solved import Radiator, SolvedArray, uncoupled_row
from hpcmimo.constants import ETA_0, Real, wavenumber_at

IDEAL_RESISTANCE = 50.0
_UP = np.array([0.0, 0.0, 1.0])


def row_centres(count: int, spacing: float) -> Real:
    """The (count, 3) feed points of a row."""
    return np.outer((np.arange(count) - (count - 1) / 2) * spacing, [1.0, 0.0, 0.0])


def ideal_dipoles(count: int, spacing: float, frequency: float) -> SolvedArray:
    """Uncoupled short dipoles of 50 ohm and gain 1.5."""
    # A current element of length l radiates through η (kl)² / 6π.
    length = math.sqrt(6 * math.pi * IDEAL_RESISTANCE / ETA_0) / wavenumber_at(frequency)
    radiator = Radiator(np.zeros(3), 0.0, np.eye(3), (length * _UP).astype(complex).reshape(1, 3, 1))
    element = SolvedArray(frequency, np.array([[complex(IDEAL_RESISTANCE)]]), (radiator,))
    return uncoupled_row(element, row_centres(count, spacing))


def wire_dipoles(
    count: int, spacing: float, length: float, radius: float, conductivity: float = math.inf, gap: float | None = None
) -> Structure:
    """Centre-fed wires."""
    centres, ends = row_centres(count, spacing), np.outer([-length / 2, length / 2], _UP)
    return Structure(
        wires=tuple(Wire(centre + ends, radius, conductivity) for centre in centres),
        ports=tuple(Gap(centre, _UP, gap) for centre in centres),
    )


def strip_dipoles(count: int, spacing: float, length: float, width: float, gap: float | None = None) -> Structure:
    """Centre-fed flat strips in the plane y = 0."""
    centres = row_centres(count, spacing)
    corners = np.array([[-1, 0, -1], [1, 0, -1], [1, 0, 1], [-1, 0, 1]]) * [width / 2, 0, length / 2]
    return Structure(
        plates=tuple(Plate(centre + corners) for centre in centres),
        ports=tuple(Gap(centre, _UP, gap) for centre in centres),
    )
