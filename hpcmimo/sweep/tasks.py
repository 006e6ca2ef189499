"""Doing one task, wherever it runs. A task never raises: its outcome says what happened."""

import contextlib
import errno
import json
import shutil
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from hpcmimo.errors import InputError, ModelWarning, SolveError, Stopped
from hpcmimo.sweep.layout import ChunkEncoder
from hpcmimo.sweep.ledger import Ledger, Record, tile_name, write_atomically
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.solves import Arrays, Library, Solve, Watch, run_solve
from hpcmimo.sweep.tiles import compute_tile
from hpcmimo.sweep.variables import FLAGS

Task = Solve | int  # a solve, or the number of a tile


def task_name(task: Task) -> str:
    return task.name if isinstance(task, Solve) else tile_name(task)


@dataclass(frozen=True)
class Outcome:
    name: str
    state: Literal["done", "failed", "stopped"]
    error: str = ""
    fatal: bool = False  # the next task would fail alike, so the run ends


@dataclass(frozen=True)
class Work:
    """All that a worker needs. It is sent once; after that a task is a few bytes."""

    plan: Plan
    store: Path
    run: str  # tells this run from others on the same store

    @property
    def stop_file(self) -> Path:
        """Its presence asks this run's workers to stop, on whichever machine they are."""
        return Ledger(self.store).folder / "scratch" / f"{self.run}.stop"

    def describe(self, task: Task) -> str:
        """A task's parameters, for people."""
        job = self.plan.job
        if isinstance(task, Solve):
            ranges = {name: range(i, i + 1) for name, i in task.place.items()} | {"frequency": task.frequencies}
            parts = [f"{task.side} solve" + ("" if task.port is None else f" of port {task.port}")]
        else:
            ranges, parts = self.plan.tiling.tile(task), []
        for name, part in ranges.items():
            ends = dict.fromkeys((part[0], part[-1]))
            if name == "frequency":
                parts.append(" to ".join(f"{job.frequencies[i] / 1e9:g}" for i in ends) + " GHz")
            elif name in job.parameters:
                parts.append(f"{name} = " + " to ".join(str(job.parameters[name].at(i)) for i in ends))
            else:
                parts.append(f"{name}[{part.start}:{part.stop}]")
        return ", ".join(parts)


class Worker:
    """The state that one process keeps between the tasks of a run."""

    def __init__(self, work: Work) -> None:
        self.work, self.ledger = work, Ledger(work.store)
        self.library = Library(work.plan.job, work.plan.solve_costs.run, self._fetch)
        self._encoding = threading.Lock()

    def perform(self, task: Task, comm: Any = None) -> Outcome:
        """Do a task unless it is done. All ranks of `comm` call this for a solve, and its rank 0 keeps the books."""
        name, leads = task_name(task), comm is None or comm.rank == 0
        try:
            with contextlib.ExitStack() as held:
                state = self._claim(name, held) if leads else None
                if state := (comm.bcast(state) if comm else state):
                    return Outcome(name, state)
                started = time.time()
                with self._one_thread(), warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", ModelWarning)
                    files, record = self._solve(task, comm) if isinstance(task, Solve) else self._tile(task)
                if leads:
                    said = dict.fromkeys(str(w.message) for w in caught if w.category is ModelWarning)
                    record |= {"warnings": list(said), "finished": time.time(), "seconds": time.time() - started}
                    self.ledger.commit(name, files, record)
                    shutil.rmtree(self.ledger.scratch(f"{name}.checkpoint"), ignore_errors=True)
            return Outcome(name, "done")
        except Stopped:
            return Outcome(name, "stopped")
        except Exception as error:
            return self._failed(task, error, leads)

    def _claim(self, name: str, held: contextlib.ExitStack) -> Literal["done", "stopped"] | None:
        """Take the task, or say why not."""
        held.enter_context(self.ledger.claim(name))
        held.callback(self.ledger.scratch(f"{name}.note").unlink, missing_ok=True)
        return "done" if self.ledger.is_done(name) else "stopped" if self.work.stop_file.exists() else None

    def _failed(self, task: Task, error: Exception, leads: bool) -> Outcome:
        message = str(error) if isinstance(error, InputError | SolveError) else f"{type(error).__name__}: {error}"
        record = {"parameters": self.work.describe(task), "error": message, "traceback": traceback.format_exc()}
        if leads:
            with contextlib.suppress(OSError):
                self.ledger.fail(task_name(task), record)
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
        return Outcome(task_name(task), "failed", f"{record['parameters']}: {message}", full)

    def _solve(self, solve: Solve, comm: Any) -> tuple[dict[str, bytes], Record]:
        def progress(text: str) -> None:
            note = json.dumps({"note": f"{self.work.describe(solve)}: {text}"})
            with contextlib.suppress(OSError):
                write_atomically(self.ledger.scratch(f"{solve.name}.note"), note.encode())

        watch = Watch(self.ledger.scratch(f"{solve.name}.checkpoint"), progress, self.work.stop_file.exists)
        arrays = run_solve(self.work.plan.job, solve, watch, comm)
        return (self.ledger.solve_file(solve.name, arrays) if comm is None or comm.rank == 0 else {}), {}

    def _tile(self, number: int) -> tuple[dict[str, bytes], Record]:
        tile = self.work.plan.tiling.tile(number)
        values = compute_tile(self.work.plan, self.library, tile)
        flags = values.get("model_warning", np.zeros(0, int))
        counts = {name: int(np.count_nonzero((flags > 0) & (flags & bit > 0))) for bit, (name, _) in FLAGS.items()}
        with self._encoding:
            return self._encoder.encode(tile, values), {"flags": counts}

    def _fetch(self, solve: Solve) -> Arrays:
        if not self.ledger.is_done(solve.name):
            raise SolveError(f"it needs the {self.work.describe(solve)}, which has failed")
        return self.ledger.solve_result(solve.name)

    @cached_property
    def _encoder(self) -> ChunkEncoder:
        return ChunkEncoder(self.work.plan)

    @cached_property
    def _blas(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found)

        return ThreadpoolController()

    @contextlib.contextmanager
    def _one_thread(self) -> Iterator[None]:
        """A threaded BLAS rounds differently for each number of threads, and workers have the cores anyway."""
        with self._blas.limit(limits=1):
            yield
