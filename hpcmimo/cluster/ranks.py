"""The ranks of an MPI run, and their messages to all.

MPI's own waiting spins a core, so every wait here is a poll that sleeps.
"""

import os
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from hpcmimo.cluster.launcher import RankEnvironment, find_launch
from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.site import installed
from hpcmimo.errors import InputError

_PIECE = 2**30  # bytes. MPI libraries before MPI-4 refuse a message over 2 GiB
LONGEST_NAP = 0.02  # s


def wait_for(condition: Callable[[], Any], patience: float = float("inf")) -> bool:
    """Sleep until a condition holds. False if `patience` seconds pass first."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited > patience:
            return False
        time.sleep(min(1e-4 + waited / 10, LONGEST_NAP))
    return True


class MpiWorld:
    """All ranks, on a communicator that the program's own messages cannot reach."""

    def __init__(self) -> None:
        if (launch := find_launch()) and launch.by_srun and os.environ.get("SLURM_STEP_NUM_NODES", "1") != "1":
            _avoid_long_addresses()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"MPI cannot be loaded ({str(error).splitlines()[0]}). Install hpcmimo[mpi] and load the site's MPI, "
                "or hpcmimo[mpich] for one that comes with it. `hpcmimo doctor` shows what is there."
            ) from None
        _require_company(launch, MPI.COMM_WORLD.size)
        self.comm: Any = MPI.COMM_WORLD.Dup()
        self.stop = Stop()
        self.threads_may_talk = MPI.Query_thread() == MPI.THREAD_MULTIPLE
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.ranks_on_node: int = node.size
        node.Free()

    def announce(self, message: Any = None) -> Any:
        """The first rank's message, on all ranks."""
        # Arrays stay outside the pickle, and so are not copied.
        arrays: list[pickle.PickleBuffer] = []
        parts: list[Any] = [pickle.dumps(message, 5, buffer_callback=arrays.append), *(a.raw() for a in arrays)]
        wait_for(self.comm.Ibarrier().Test)
        sizes = self.comm.bcast(list(map(len, parts)))
        if self.comm.rank:
            parts = list(map(bytearray, sizes))
        for part in (memoryview(part) for part in parts):
            for start in range(0, len(part), _PIECE):
                self.comm.Bcast(part[start : start + _PIECE])
        return pickle.loads(parts[0], buffers=parts[1:]) if self.comm.rank else message

    def abort(self, reason: str) -> NoReturn:
        """End all ranks after an error, since some may be waiting for this one where nothing else can reach them."""
        self.end(1, f"error: on rank {self.comm.rank}: {reason}")

    def end(self, status: int, message: str) -> NoReturn:
        from mpi4py import MPI

        print(message, file=sys.stderr, flush=True)
        time.sleep(0.5)  # for the launcher to pass that on
        MPI.COMM_WORLD.Abort(status)
        os._exit(status)


def _avoid_long_addresses() -> None:
    """With UCX, PyPI's MPICH often sends more than the 1,024 bytes that Slurm's PMI takes, and then fails to start."""
    if installed("mpich"):
        os.environ.setdefault("MPIR_CVAR_CH4_NETMOD", "ofi")


def _require_company(launch: RankEnvironment | None, size: int) -> None:
    if launch is None or (size == launch.size if launch.size else launch.rank < size):
        return
    remedy = (
        "Tell srun how to join them: --mpi=pmi2 for MPICH and Intel MPI, --mpi=pmix for Open MPI"
        if launch.by_srun
        else "Use the mpiexec of the MPI library that mpi4py loads"
    )
    raise InputError(
        f"{launch.size or 'several'} ranks were started, but MPI sees {size}, so each would run the job alone. "
        f"{remedy}. `hpcmimo doctor` shows what fits."
    )
