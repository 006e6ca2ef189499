"""Backends decide who runs which task, and nothing else."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Protocol

from hpcmimo.sweep.backends.serial import Serial
from hpcmimo.sweep.options import Options
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.progress import Reporter
from hpcmimo.sweep.resources import require_memory, usable_cores, usable_memory
from hpcmimo.sweep.tasks import Outcome, Task, Work

_DASK_START = 4.0  # s to start and stop local workers


class Backend(Protocol):
    def start(
        self, work: Work, reporter: Reporter, ending: threading.Event
    ) -> AbstractContextManager[Callable[[Iterable[Task]], Iterator[Outcome]]]:
        """Bring up workers, and give a function that has them do tasks. `ending` is set when the run is to stop."""


def choose_backend(plan: Plan, options: Options, seconds: float) -> Backend:
    """The backend for `seconds` of a plan's work. It raises an InputError if the machine cannot hold it."""
    tasks = max(len(plan.tiling), plan.solve_costs.count)
    workers = options.workers or max(1, min(usable_cores(), tasks, int(usable_memory() / plan.worker_memory)))
    worthwhile = options.workers is not None or seconds * (1 - 1 / workers) > _DASK_START
    if options.backend == "serial" or (options.backend is None and not worthwhile):
        require_memory(plan)
        return Serial()
    require_memory(plan, workers)
    from hpcmimo.sweep.backends.dask import LocalDask

    return LocalDask(workers)
