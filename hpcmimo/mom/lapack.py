"""The whole matrix in one process, factorised once for all ports."""

import numpy as np
from scipy.linalg import lapack

from hpcmimo.constants import Complex
from hpcmimo.errors import SolveError
from hpcmimo.mom.fill import Block
from hpcmimo.mom.model import Model


class LapackSolver:
    """Solves a model at one frequency after another."""

    def __init__(self, model: Model) -> None:
        everything = np.arange(model.unknowns)
        self._block = Block(model, everything, everything)
        self._voltages = model.ports.T.toarray().astype(complex)

    def currents(self, frequency: float) -> Complex:
        """The currents (unknowns, ports) for 1 V behind each port's termination."""
        # The matrix is symmetric. Transposed, its lower triangle is the upper one in LAPACK's layout.
        matrix = self._block.lower_triangle(frequency).T
        *_, currents, info = lapack.zsysv(matrix, self._voltages, lwork=64 * len(matrix), overwrite_a=True)
        if info or not np.isfinite(currents).all():
            raise SolveError(
                f"the matrix is singular at {frequency:.6g} Hz; look for conductors that lie in each other"
            )
        return currents
