"""Run on every rank by test_petsc.py. Each rank writes what it saw to a file of its own in the folder given."""

import itertools
import json
import os
import signal
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from mom_shapes import card, resonant_sphere
from mpi4py import MPI

from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.errors import InputError, SolveError, Stopped
from hpcmimo.mom import Settings, solve
from hpcmimo.mom.compressed.solver import CompressedSolver
from hpcmimo.mom.journal import Journal
from hpcmimo.mom.model import discretise
from hpcmimo.mom.team import MatrixTeam

WORLD = MPI.COMM_WORLD
WIRES = wire_dipoles(5, 0.03, 0.06, 1e-4)


def difference(structure, frequencies=(2.45e9,), options="", comm=WORLD, **more):
    """The largest relative difference from LAPACK in an impedance or a pattern."""
    found = solve(structure, frequencies, Settings(linear_solver="petsc", petsc_options=options, **more), comm=comm)
    worst = 0.0
    for ours, theirs in zip(found, solve(structure, frequencies), strict=True):
        for a, b in ((ours.impedance, theirs.impedance), (ours.moment(np.eye(3)), theirs.moment(np.eye(3)))):
            worst = max(worst, abs(a - b).max() / abs(b).max())
    return worst


def outcome(action):
    try:
        return action()
    except (InputError, SolveError, Stopped, Warning) as error:
        return f"{type(error).__name__}: {error}"


def compressed():
    """The compressed matrix under PETSc, and then under SciPy."""
    row, tight = wire_dipoles(24, 0.05, 0.06, 1e-4), {"matrix": "compressed", "tolerance": 1e-7}
    row = replace(row, ports=row.ports[::12])
    seen = {"apart": [difference(structure, **tight) for structure in (row, card(), resonant_sphere())]}
    seen["stalled"] = outcome(lambda: difference(WIRES, options="-ksp_max_it 2", **tight))
    seen["direct"] = outcome(lambda: difference(WIRES, options="-pc_type lu", **tight))
    looks, settings = itertools.count(), Settings(linear_solver="petsc", **tight)
    seen["stopped"] = outcome(
        lambda: solve(WIRES, [2e9], settings, comm=WORLD, should_stop=lambda: next(looks) == 3 and WORLD.rank == 0)
    )
    model, team = discretise(row, 0.12), MatrixTeam(WORLD)
    solver = CompressedSolver(model, 1e-6, team, Journal(None, model, settings, team))
    admittance = (model.ports @ solver.currents(2.45e9))[0, 0]
    return seen | {"bytes": solver.matrix.bytes, "scipy": [admittance.real, admittance.imag]}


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
    seen["compressed"] = compressed()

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
