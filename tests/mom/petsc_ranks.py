"""Run on every rank by test_petsc.py. Each rank writes what it saw to a file of its own in the folder given."""

import json
import os
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
from mom_shapes import card
from mpi4py import MPI

from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.errors import InputError, SolveError
from hpcmimo.mom import Settings, solve
from hpcmimo.mom.model import discretise

WORLD = MPI.COMM_WORLD
WIRES = wire_dipoles(5, 0.03, 0.06, 1e-4)


def difference(structure, frequencies=(2.45e9,), options="", comm=WORLD):
    """The largest relative difference from LAPACK in an impedance or a pattern."""
    found = solve(structure, frequencies, Settings(linear_solver="petsc", petsc_options=options), comm=comm)
    worst = 0.0
    for ours, theirs in zip(found, solve(structure, frequencies), strict=True):
        for a, b in ((ours.impedance, theirs.impedance), (ours.moment(np.eye(3)), theirs.moment(np.eye(3)))):
            worst = max(worst, abs(a - b).max() / abs(b).max())
    return worst


def outcome(action):
    try:
        return action()
    except (InputError, SolveError, Warning) as error:
        return f"{type(error).__name__}: {error}"


def main():
    warnings.simplefilter("error")
    signals = []
    signal.signal(signal.SIGTERM, lambda *_: signals.append("caught"))
    # The last rank stays out of the first solve, and so does not start PETSc with the others.
    outside = WORLD.size > 1 and WORLD.rank == WORLD.size - 1
    group = WORLD.Split(int(outside))
    seen = {"group": 0.0 if outside else difference(WIRES, comm=group)}
    WORLD.Barrier()
    seen["stalled"] = outcome(lambda: difference(WIRES, options="-ksp_max_it 2"))
    seen["loose"] = outcome(lambda: difference(WIRES, options="-ksp_type preonly -pc_type jacobi"))
    seen["unknown type"] = outcome(lambda: difference(WIRES, options="-ksp_type nonsense"))
    seen["misspelt"] = outcome(lambda: difference(WIRES, options="-ksp_rtoll 1e-9"))
    seen["direct"] = outcome(lambda: difference(WIRES, options="-pc_type lu"))
    seen["lapack"] = outcome(lambda: len(solve(WIRES, [2e9], Settings(linear_solver="lapack"), comm=WORLD)))
    seen["wires"], seen["card"] = difference(WIRES), difference(card())
    seen["sweep"] = difference(wire_dipoles(1, 0, 0.06, 1e-4), np.linspace(2e9, 3e9, 40))

    from hpcmimo.mom.petsc import PETSc, PetscSolver

    solver = PetscSolver(discretise(card(), 0.12), WORLD)
    solver.currents(2.45e9)
    seen["iterations"], seen["share"] = solver.iterations, np.divide(*solver.fill(2.45e9).shape[::-1])
    seen["parallel lu"] = any(PETSc.Sys.hasExternalPackage(name) for name in ("scalapack", "elemental"))
    if WORLD.rank == WORLD.size - 1:
        solver._block = None
    seen["one fails"] = outcome(lambda: solver.currents(2.45e9))
    os.kill(os.getpid(), signal.SIGTERM)
    seen["signals"] = signals
    Path(sys.argv[1], f"{WORLD.rank}.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    main()
