"""GMRES through SciPy, for an operator that may be spread over ranks. PETSc's solvers use the same limits."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from hpcmimo.constants import Complex
from hpcmimo.mom.schwarz import Schwarz
from hpcmimo.mom.team import MatrixTeam

# A restart forgets the resonances that GMRES has found, so it comes late.
RESTART, MOST_ITERATIONS = 1000, 2000
Operator = Callable[[Complex], Complex]


def iterate(
    times: Operator, schwarz: Schwarz, voltages: Complex, tolerance: float, team: MatrixTeam
) -> tuple[Complex, int]:
    """The currents and the number of iterations, on every rank. The caller must check the residual.

    The first rank runs GMRES, and the others only take part in its products.
    """
    residuals = [1.0]

    def precondition(vector: Complex) -> Complex:
        return np.concatenate(team.gather(schwarz.apply(vector)))

    # With the preconditioner on the right, the residual that GMRES watches is the true one.
    def product(vector: Complex) -> Complex:
        team.report(f"iteration {len(residuals) - 1}, residual {residuals[-1]:.1e} of {tolerance:.0e}")
        return times(precondition(vector))

    solution = np.zeros_like(voltages)
    if team.rank == 0:
        operator = LinearOperator((len(voltages),) * 2, lambda vector: product(team.agree(vector)), dtype=complex)
        limits = {"rtol": tolerance, "restart": RESTART, "maxiter": MOST_ITERATIONS // RESTART}
        solution = gmres(operator, voltages, callback=residuals.append, callback_type="pr_norm", **limits)[0]
        team.agree(None)
    else:
        while (vector := team.agree(None)) is not None:
            product(vector)
    return precondition(team.agree(solution)), team.agree(len(residuals) - 1)
