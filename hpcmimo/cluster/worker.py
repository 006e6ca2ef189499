"""Doing one task, wherever it runs. A task never raises: its outcome says what happened."""

import contextlib
import errno
import json
import socket
import threading
import time
import traceback
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcmimo.cluster.conditions import task_conditions
from hpcmimo.cluster.probes import difference
from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.tasks import Outcome, Probe, Task, Work, task_name
from hpcmimo.errors import InputError, SolveError, Stopped
from hpcmimo.locks import locked
from hpcmimo.store.build import BUILD
from hpcmimo.store.layout import ChunkEncoder
from hpcmimo.store.ledger import Record
from hpcmimo.store.writer import LeaseLost
from hpcmimo.sweep.flags import FLAGS
from hpcmimo.sweep.launcher import Launcher
from hpcmimo.sweep.launches import LaunchStep
from hpcmimo.sweep.solves import Arrays, Library, Solve, Watch, run_solve
from hpcmimo.sweep.tiles import compute_tile

_MOST_DEATHS = 3  # of workers while they do one task
_STOP_POLL = 0.25  # s between a solve's looks for the stop file
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class Worker:
    """The state that one process keeps between the tasks of a run."""

    def __init__(self, work: Work, stop: Stop | None = None) -> None:
        self.work, self.ledger, self._stop = work, work.ledger, stop or Stop()
        self.library = Library(work.plan.job, work.plan.solve_costs.run, self._fetch)
        read = None if work.plan.launches.within_tiles else work.read_step
        self._launcher = Launcher(work.plan.job, work.plan.launches, self.library, read)
        self._encoding = threading.Lock()

    def perform(self, task: Task, comm: Any = None) -> Outcome:
        """Do a task unless it is done. All ranks of `comm` call this for a solve, and its rank 0 writes."""
        name, leads = task_name(task), comm is None or comm.rank == 0
        with contextlib.ExitStack() as held:
            settled = self._claim(task, held) if leads else None
            if settled := (settled if comm is None else comm.bcast(settled)):
                return settled
            try:
                with task_conditions() as warned:
                    files, record = self._compute(task, comm)
                if leads and isinstance(task, Probe):
                    if found := self._compare(task.task, files):
                        return Outcome(task, "differs", found, fatal=True)
                    self.ledger.commit(name, {}, {})
                elif leads:
                    self.ledger.commit(name, files, record | {"warnings": list(dict.fromkeys(warned))})
                if leads:
                    self.ledger.discard(self.ledger.record_path(name, "failed"))
                    self.ledger.discard(self._checkpoint(task))
                return Outcome(task, "done")
            except Stopped:
                return Outcome(task, "stopped")
            except Exception as error:
                if isinstance(task, Probe) and isinstance(error, KeyError):
                    return Outcome(task, "differs", f"{task_name(task.task)}, the inputs lack an array", fatal=True)
                return self._failed(task, error)

    def _compute(self, task: Task, comm: Any) -> tuple[dict[str, bytes], Record]:
        """A task's files, named from the store's root, and what its record says beside their checksums."""
        if isinstance(task, Probe):
            return self._compute(task.task, comm)
        if isinstance(task, LaunchStep):
            return self.ledger.result_file(task.name, self._launcher.at(task.place).run(task), kept=False), {}
        return self._solve(task, comm) if isinstance(task, Solve) else self._tile(task)

    def _compare(self, task: Task, files: dict[str, bytes]) -> str | None:
        kept = (self.ledger.record(task_name(task)) or {}).get("files", ())
        with self._encoding:
            found = difference(
                {key: (self.ledger.store / key).read_bytes() for key in kept}, files, self._encoder.decode
            )
        return found and f"{task_name(task)} ({self.work.describe(task)}), {found}"

    def _claim(self, task: Task, held: contextlib.ExitStack) -> Outcome | None:
        """Take a task for as long as `held` is open, or give the reason not to do it."""
        name, ledger, run = task_name(task), self.ledger, self.work.run
        if self._should_stop():
            return Outcome(task, "stopped")
        if ledger.build != BUILD:
            return Outcome(task, "failed", other_build(f"a worker on {socket.gethostname()}"), fatal=True)
        # If the run itself has lost the lease, it reports that in place of this failure.
        if not ledger.holds_lease():
            unseen = f"a worker cannot see {ledger.store}. Put the store on a file system that all nodes share"
            return Outcome(task, "failed", unseen, fatal=True)
        try:
            claim = ledger.scratch(f"{name}.lock")
            # The file is gone if its holder let go between our opening and our locking it.
            if not held.enter_context(locked(claim, wait=False)) or not claim.exists():
                return Outcome(task, "busy")
            held.callback(self._release, name, claim)
            if (record := ledger.record(name)) and ledger.is_done(name):
                return Outcome(task, "done")
            if (failure := ledger.record(name, "failed")) and failure.get("run", "") not in self.work.retried:
                return _outcome_of(task, failure)
            # Each attempt signs the claim, and only one that dies leaves its name there.
            if (attempts := claim.read_text(errors="replace")).count(run) >= _MOST_DEATHS:
                raise SolveError(
                    f"{_MOST_DEATHS} workers died doing it. The system's or the scheduler's log says why: "
                    "look for a limit on memory or on time"
                )
            claim.write_text(f"{attempts}{run}\n")
            if record:
                ledger.discard(ledger.record_path(name))
            if attempts:
                ledger.discard(ledger.scratch(f"{name}.note"))
        except Exception as error:
            return self._failed(task, error)
        return None

    def _release(self, name: str, claim: Path) -> None:
        with contextlib.suppress(OSError):
            claim.with_name(f"{name}.note").unlink(missing_ok=True)
            claim.unlink()

    def _should_stop(self) -> bool:
        with contextlib.suppress(OSError):
            return self._stop.requested or self.work.stop_file.exists()
        return False

    def _failed(self, task: Task, error: Exception) -> Outcome:
        message = str(error) if isinstance(error, InputError | SolveError) else f"{type(error).__name__}: {error}"
        full = isinstance(error, OSError) and error.errno in _DISK_FAULTS
        if isinstance(error, OSError) and full:
            message = f"the store cannot be written ({error.strerror}). Make room on its disk"
        record = {"parameters": self.work.describe(task), "error": message, "traceback": traceback.format_exc()}
        with contextlib.suppress(OSError, LeaseLost):
            self.ledger.fail(task_name(task), record)
        return _outcome_of(task, record, full or isinstance(error, LeaseLost))

    def _checkpoint(self, task: Task) -> Path:
        """Only the build that wrote a checkpoint continues from it."""
        return self.ledger.scratch(f"{task_name(task)}.{BUILD}.checkpoint")

    def _solve(self, solve: Solve, comm: Any) -> tuple[dict[str, bytes], Record]:
        leads, next_look = comm is None or comm.rank == 0, 0.0

        def progress(text: str) -> None:
            note = json.dumps({"note": f"{self.work.describe(solve)}: {text}"})
            with contextlib.suppress(OSError):
                self.ledger.put(self.ledger.scratch(f"{solve.name}.note"), note.encode())

        def should_stop() -> bool:
            nonlocal next_look
            if not leads or time.monotonic() < next_look:
                return self._stop.requested
            next_look = time.monotonic() + _STOP_POLL
            if not self.ledger.holds_lease():
                raise LeaseLost(self.ledger.store)  # a stop would write a checkpoint
            return self._should_stop()

        watch = Watch(self._checkpoint(solve), progress, should_stop)
        arrays = run_solve(self.work.plan.job, solve, watch, comm)
        return (self.ledger.result_file(solve.name, arrays) if leads else {}), {}

    def _tile(self, number: int) -> tuple[dict[str, bytes], Record]:
        tile = self.work.plan.tiling.tile(number)
        values = compute_tile(self.work.plan, self.library, tile, self._launcher)
        flags = values.get("model_warning", np.zeros(0, int))
        counts = {name: int(np.count_nonzero((flags > 0) & (flags & bit > 0))) for bit, (name, _) in FLAGS.items()}
        with self._encoding:
            return self._encoder.encode(tile, values), {"flags": counts}

    def _fetch(self, solve: Solve) -> Arrays:
        if solve.name in self.work.solved:
            return self.work.solved[solve.name]
        if not self.ledger.is_done(solve.name):
            raise SolveError(f"it needs the {self.work.describe(solve)}, which has failed")
        return self.ledger.result(solve.name)

    @cached_property
    def _encoder(self) -> ChunkEncoder:
        return ChunkEncoder(self.work.plan)


def other_build(who: str) -> str:
    return (
        f"{who} has another build of hpcmimo, NumPy, SciPy, Numba or Shapely than this run. "
        "Restart it from the same environment"
    )


def _outcome_of(task: Task, failure: Record, fatal: bool = False) -> Outcome:
    return Outcome(
        task, "failed", f"{failure.get('parameters')}: {failure.get('error')}", failure.get("traceback", ""), fatal
    )
