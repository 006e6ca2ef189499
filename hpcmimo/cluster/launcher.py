"""Whether an MPI launcher started this process. It is read from the environment, since importing MPI starts it."""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

_SLURM_SPECIAL_STEPS = 0xFFFFFFF0  # from here on: the batch script, and the shell of salloc

# The variables of the rank and the size. An mpiexec inside a Slurm job leaves Slurm's set too, so those come last.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("PMIX_RANK", ""),
    ("PALS_RANKID", ""),
)
_OPEN_MPI_LAUNCHERS = ("prterun", "orterun", "mpiexec", "mpirun")


class RankEnvironment(NamedTuple):
    rank: int
    size: int | None  # not every launcher tells
    by_srun: bool


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def find_launch() -> RankEnvironment | None:
    """This process's place among those that a launcher started together."""
    by_mpiexec = any(name in os.environ for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE"))
    by_srun = "SLURM_STEP_NUM_TASKS" in os.environ and not by_mpiexec
    # A step of one task is how people get a shell on a node, and that should use all of its cores.
    if by_srun and (_number("SLURM_STEP_NUM_TASKS") == 1 or (_number("SLURM_STEP_ID") or 0) >= _SLURM_SPECIAL_STEPS):
        return None
    for rank_name, size_name in _VARIABLES:
        rank, size = _number(rank_name), _number(size_name)
        if rank is not None and (size or not size_name):
            return RankEnvironment(rank, size, by_srun)
    return None


def under_open_mpi() -> bool:
    """Whether Open MPI's mpiexec started this process."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def write_past_launcher(text: str) -> None:
    """Write to standard error, also in a signal handler.

    After Ctrl-C or SIGTERM, Open MPI's mpiexec drops all that its ranks write. So where it is an ancestor of this
    process, the text goes directly to the place where its own errors go.
    """
    process = os.getppid()
    with contextlib.suppress(OSError):
        while under_open_mpi():
            name, _, fields = Path(f"/proc/{process}/stat").read_text().partition("(")[2].rpartition(")")
            if name in _OPEN_MPI_LAUNCHERS:
                with Path(f"/proc/{process}/fd/2").open("a") as stream:
                    stream.write(text)
                return
            process = int(fields.split()[1])
    with contextlib.suppress(OSError):
        os.write(2, text.encode())
