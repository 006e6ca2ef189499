"""The whole matrix in one process, factorised once for all ports."""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

from hpcmimo.constants import Complex
from hpcmimo.errors import SolveError
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.model import MeshedModel


class LapackSolver:
    """Solves a model at one frequency after another."""

    def __init__(self, model: MeshedModel) -> None:
        everything = np.arange(model.unknowns)
        self._block = MatrixBlock(model, everything, everything)
        self._voltages = model.ports.T.toarray().astype(complex)

    def currents(self, frequency: float) -> Complex:
        """The currents (unknowns, ports) for 1 V behind each port's termination."""
        # The matrix is symmetric. Transposed, its lower triangle is the upper one in LAPACK's layout.
        matrix = self._block.lower_triangle(frequency).T
        currents, info = _solve_symmetric(matrix, self._voltages)
        if info or not np.isfinite(currents).all():
            raise SolveError(
                f"the matrix is singular at {frequency:.6g} Hz; look for conductors that lie in each other"
            )
        return currents


def _solve_symmetric(upper: Complex, sides: Complex) -> tuple[Complex, int]:
    """The solution and the status of LAPACK's zsysv, which overwrites the matrix.

    SciPy's wrapper holds the GIL. A Dask worker would send no heartbeat meanwhile, and an MPI run's first rank would
    hand out no tasks. So this calls the same routine through ctypes, which releases the GIL.
    """
    address = get_cython_function_address("scipy.linalg.cython_lapack", "zsysv")
    zsysv = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(address)
    matrix, solution = np.asfortranarray(upper, complex), np.array(sides, complex, order="F")
    pivots, work = np.empty(len(matrix), np.intc), np.empty(64 * len(matrix), complex)
    size, count, room, info = (np.array(n, np.intc) for n in (*solution.shape, len(work), 0))
    arguments = np.array(b"U"), size, count, matrix, size, pivots, solution, size, work, room, info
    zsysv(*(argument.ctypes.data for argument in arguments))
    return solution, int(info)
