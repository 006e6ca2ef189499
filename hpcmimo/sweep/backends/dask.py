"""Tasks on Dask workers."""

import contextlib
import itertools
import logging
import queue
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from distributed import Client, Future, LocalCluster, Security, WorkerPlugin, get_worker

from hpcmimo.sweep.progress import Reporter
from hpcmimo.sweep.tasks import Outcome, Task, Work, Worker, task_name


class _Resident(WorkerPlugin):
    """Gives the work to every worker, also to one that joins or restarts later."""

    def __init__(self, work: Work) -> None:
        self.work = work

    def setup(self, worker: object) -> None:
        self.worker = Worker(self.work)


def _perform(run: str, task: Task) -> Outcome:
    return get_worker().plugins[run].worker.perform(task)  # type: ignore[attr-defined]


def _run(client: Client, work: Work, tasks: Iterable[Task]) -> Iterator[Outcome]:
    """Keep a few tasks for each thread with the scheduler, however many there are."""
    waiting = iter(tasks)
    running: dict[Future, Task] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    window = 2 * sum(client.nthreads().values()) + 1
    while True:
        for task in itertools.islice(waiting, window - len(running)):
            future = client.submit(_perform, work.run, task, key=f"{task_name(task)}-{work.run}")
            running[future] = task
            future.add_done_callback(ended.put)
        if not running:
            return
        future = ended.get()
        task = running.pop(future)
        try:
            yield future.result()
        except Exception as error:
            yield Outcome(task_name(task), "failed", f"{work.describe(task)}: {error}")


@contextlib.contextmanager
def _without_main() -> Iterator[None]:
    """Keep new workers from running the user's script again, as spawned processes do unless it is guarded."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@dataclass(frozen=True)
class LocalDask:
    workers: int

    @contextlib.contextmanager
    def start(
        self, work: Work, reporter: Reporter, ending: threading.Event
    ) -> Iterator[Callable[[Iterable[Task]], Iterator[Outcome]]]:
        with (
            _without_main(),
            LocalCluster(
                n_workers=self.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                security=Security.temporary(),
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.ERROR,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            reporter.say(f"{self.workers} Dask workers. Dashboard: {client.dashboard_link}")
            client.register_plugin(_Resident(work), name=work.run)
            yield partial(_run, client, work)
