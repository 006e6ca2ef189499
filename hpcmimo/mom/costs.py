"""What a solve costs with the dense and with the compressed matrix, and the choice between the two.

The coefficients are fitted to benchmarks/mom_compressed.py, on one core.
"""

import math
import os
from typing import NamedTuple

from hpcmimo.antennas.effort import usable_memory
from hpcmimo.mom.interpolation import FEWEST_FREQUENCIES
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.settings import Settings

# Interpolation tests itself to 2e-4, so the solves that it starts from must be much better than that.
_INTERPOLATED_TOLERANCE = 1e-5
_USABLE_SHARE = 0.8  # of the memory, for a dense matrix that "auto" chooses


class Cost(NamedTuple):
    compressed: bool
    memory: float  # bytes, over all ranks
    seconds: float  # for each frequency that is solved


def interpolates(settings: Settings, frequencies: int) -> bool:
    return settings.interpolate and frequencies >= FEWEST_FREQUENCIES


def tolerance_for(settings: Settings, frequencies: int) -> float:
    """The tolerance of a compressed solve."""
    return min(settings.tolerance, _INTERPOLATED_TOLERANCE if interpolates(settings, frequencies) else 1)


def choices(model: MeshedModel, settings: Settings, frequencies: int) -> list[Cost]:
    """The matrices to try, in order. They do not depend on the number of ranks."""
    dense, compressed = _dense(model), _compressed(model, tolerance_for(settings, frequencies))
    if settings.matrix != "auto":
        return [compressed if settings.matrix == "compressed" else dense]
    # PETSc's own preconditioners need the entries of the matrix.
    if settings.linear_solver == "lapack" or "pc_type" in settings.petsc_options + os.environ.get("PETSC_OPTIONS", ""):
        return [dense]
    if dense.memory > max(compressed.memory, _USABLE_SHARE * usable_memory()):
        return [compressed]
    return [compressed, dense] if compressed.seconds < dense.seconds else [dense]


def _dense(model: MeshedModel) -> Cost:
    n, ports = model.unknowns, model.ports.shape[0]
    fill = 5e-3 + 3e-5 * n + 3e-8 * n**2 * (1 + 3 * model.ground)
    return Cost(False, 16.0 * n**2 + 2e4 * n, fill + 5e-11 * n**2 * (n + 3 * ports))


def _compressed(model: MeshedModel, tolerance: float) -> Cost:
    n, ports, digits = model.unknowns, model.ports.shape[0], math.log10(tolerance) / -4
    blocks = 1e4 * n * (n / 1e4) ** 0.15 * digits * (1 if tolerance >= 1e-6 else 2)  # bytes
    iterations = 60 * (n / 1e4) ** 0.3 * digits
    fill = 0.1 + 3e-4 * n + 2e-8 * blocks * digits * (1 + 3 * model.ground)
    return Cost(True, blocks + (1.6e4 + 16 * iterations) * n, fill + ports * iterations * (5e-4 + 2e-10 * blocks))
