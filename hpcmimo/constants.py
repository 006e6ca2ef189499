"""Free space, in SI units, and the array types used in signatures."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT = 299_792_458.0
MU_0 = 1.25663706212e-6
EPSILON_0 = 1 / (MU_0 * SPEED_OF_LIGHT**2)
ETA_0 = MU_0 * SPEED_OF_LIGHT

Real: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Index: TypeAlias = NDArray[np.integer[Any]]


def wavenumber_at(frequency: float) -> float:
    """The free-space wavenumber in rad/m of a frequency in Hz."""
    return 2 * math.pi * frequency / SPEED_OF_LIGHT
