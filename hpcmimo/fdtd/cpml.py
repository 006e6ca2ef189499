"""The convolutional perfectly matched layer (CPML): its thickness and its profile. Lengths are in cells.

The method is that of Roden and Gedney (Microwave and Optical Technology Letters 27, 2000).
A derivative across the layer is divided by s = κ + σ / (α + jω), with κ − 1 and σ growing as the cube of the depth.
The real stretch κ is as large as the imaginary one. It damps near fields, and it widens a narrow grid as the waves
see it, so that a wave running along the layer no longer meets it at grazing incidence.
"""

import math

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.fdtd.band import Spectrum

_ORDER = 3
_NEPERS_A_CELL = 0.7  # one way at normal incidence, averaged over the layer
_GRAZING_NEPERS = 8.0


def thickness(band: Spectrum, margin: int, length: float) -> int:
    """The cells of a layer that lies `margin` from a structure and runs beside it for `length`.

    The echo from the layer's back comes from an image of the source at a complex distance, and has to be 70 dB down.
    """
    # The finer the grid, the larger the stretch in the last cell, and the more cells it takes to get there gently.
    cells = max(8, math.ceil(4.6 * band.low**-0.25))
    while cells < 64:
        loss = _NEPERS_A_CELL * cells
        depth = margin + cells + loss / band.high - 1j * loss / band.low
        if -band.low * np.sqrt(length**2 + 4 * depth**2).imag >= _GRAZING_NEPERS:
            break
        cells += 1
    return cells


def profile(cells: int, low: int, high: int, band: Spectrum, courant: float) -> Real:
    """Factors (2, 3, cells + 1) along an axis with layers of `low` and `high` cells, for E and then for H.

    With (b, a, 1/κ) at its place, a difference d becomes d/κ + ψ, where ψ ← b ψ + a d. The recursion is the
    trapezoidal rule, in which ψ stands for the mean over a step, so it needs no small σ·dt to be accurate.
    """
    place = np.arange(cells + 1) + np.array([[0.0], [0.5]])
    depth = np.zeros_like(place)
    if low:
        depth += np.clip((low - place) / low, 0, 1)
    if high:
        depth += np.clip((place - cells + high) / high, 0, 1)
    sigma = _NEPERS_A_CELL * (_ORDER + 1) * depth**_ORDER
    kappa = 1 + sigma / band.high
    rate = (sigma / kappa + 0.1 * band.low) * courant / 2
    b = (1 - rate) / (1 + rate)
    gain = -sigma / kappa**2 * courant / 2 / (1 + rate)
    # gain·(1 + z⁻¹)/(1 − b z⁻¹) is split into a direct part and a one-pole filter, which needs one state only.
    return np.stack([b, gain * (1 + 1 / b), 1 / kappa - gain / b], axis=1)
