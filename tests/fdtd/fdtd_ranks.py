"""Run under mpiexec by test_ranks.py: fdtd_ranks.py FOLDER SPLIT... Each rank writes what it saw."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from fdtd.fdtd_cases import medley, start
from mpi4py import MPI

from hpcmimo import fdtd
from hpcmimo.errors import SolveError, Stopped

STRIDES = 8


def short_run(comm, split):
    run = start(*medley(), comm=comm, split=split)
    for _ in range(STRIDES):
        run.advance()
    return run.result() | {"energy": sum(run.team.gather(run.block.energy()))}


def whole_run(comm, folder):
    structure, frequencies, settings = medley()
    calls, raised = iter(range(10**6)), []

    def last_rank_stops():
        return comm.rank == comm.size - 1 and next(calls) == 3

    try:
        fdtd.run_port(structure, frequencies, settings, 1, comm=comm, checkpoint=folder, should_stop=last_rank_stops)
    except Stopped:
        raised.append("stopped")
    try:
        fdtd.run_port(structure, frequencies, replace(settings, max_steps=20), 1, comm=comm)
    except SolveError:
        raised.append("failed")
    return fdtd.run_port(structure, frequencies, settings, 1, comm=comm, checkpoint=folder) | {"raised": raised}


if __name__ == "__main__":
    world, folder = MPI.COMM_WORLD, Path(sys.argv[1])
    for name in sys.argv[2:]:
        whole = name == "whole"
        result = whole_run(world, folder / "checkpoint") if whole else short_run(world, tuple(map(int, name)))
        np.savez(folder / f"{name}-{world.rank}.npz", **result)
