"""One large solve with PETSc on 1, 2 and 4 ranks: python benchmarks/mom_ranks.py [RANKS ...].

The model is a monopole on a square plate 3.5 wavelengths wide. The fill is the near field and all rows of the matrix,
on the slowest rank; memory is the largest peak of any rank. With more ranks than cores the times mean nothing.
"""

import sys
import time

import harness
import numpy as np

SIDE, TOLERANCE = 3.5, 1e-6


def on_ranks():
    from mom_shapes import ORIGIN, X, Y, Z, rectangle
    from mpi4py import MPI

    from hpcmimo.antennas.geometry import Gap, Structure, Wire
    from hpcmimo.constants import SPEED_OF_LIGHT
    from hpcmimo.mom.model import TERMINATION, discretise
    from hpcmimo.mom.petsc import PetscSolver

    class Timed(PetscSolver):
        def fill(self, frequency):
            self.seconds, rows = harness.timed(lambda: PetscSolver.fill(self, frequency), 1)
            return rows

    def monopole(side):
        plate, wire = rectangle(-side / 2 * (X + Y), side * X, side * Y), Wire(np.array([ORIGIN, 0.24 * Z]), 2e-3)
        return discretise(Structure(wires=(wire,), plates=(plate,), ports=(Gap(ORIGIN),)), 1.0)

    world, model = MPI.COMM_WORLD, monopole(SIDE)
    PetscSolver(monopole(0.2), world).currents(SPEED_OF_LIGHT)
    start = time.perf_counter()
    near, solver = harness.timed(lambda: Timed(model, world), 1)
    impedance = 1 / (model.ports @ solver.currents(SPEED_OF_LIGHT))[0, 0] - TERMINATION
    whole, memory = time.perf_counter() - start, max(world.allgather(harness.peak_megabytes()))
    if world.rank == 0:
        figures = {"fill": near + solver.seconds, "whole": whole, "memory": memory, "iterations": solver.iterations[0]}
        harness.report(unknowns=model.unknowns, impedance=[impedance.real, impedance.imag], **figures)


def main(counts):
    first, agreed = None, True
    for ranks in counts:
        run = harness.result_of(*harness.mpiexec(ranks), sys.executable, __file__, "--on-ranks")
        if first is None:
            first = run
            print(f"Monopole on a plate, {run['unknowns']:,} unknowns ({harness.versions('hpcmimo', 'petsc4py')})")
        apart = abs(complex(*run["impedance"]) / complex(*first["impedance"]) - 1)
        agreed &= apart <= TOLERANCE
        print(
            f"  {ranks} rank(s): fill {run['fill']:.1f} s ({first['fill'] / run['fill']:.2f} times as fast), "
            f"all {run['whole']:.1f} s, peak {run['memory']:.0f} MB a rank ({run['memory'] / first['memory']:.0%}), "
            f"{run['iterations']} iterations, impedance differs by {apart:.0e}",
            flush=True,
        )
    return int(not agreed)


if __name__ == "__main__":
    sys.exit(on_ranks() if "--on-ranks" in sys.argv else main([int(word) for word in sys.argv[1:]] or [1, 2, 4]))
