"""Tasks on Dask workers, whoever started them."""

import contextlib
import itertools
import json
import queue
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import NoneType

import dask
from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker, performance_report

from hpcmimo.cluster.backends import dask_cluster, dask_slurm
from hpcmimo.cluster.backends.dealer import Dealer
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.tasks import Outcome, Run, Solved, Task, Work, task_label
from hpcmimo.cluster.worker import Worker, other_build
from hpcmimo.errors import InputError, SolveError
from hpcmimo.store.build import BUILD

_CONNECT_SECONDS, _FETCH_SECONDS = 10, 2
_BATCHES = 32  # submissions in the time of one task, where there are many workers
_ANY_WORKER = ""
_MOST_BLAME = 5  # times that Dask may give a task up for the deaths of workers that held it


class _Resident(WorkerPlugin):
    """Gives the work to every worker, also to one that joins or restarts later."""

    def __init__(self, work: Work) -> None:
        self.work = work

    def setup(self, worker: object) -> None:
        self.worker = Worker(self.work)


@dataclass(frozen=True)
class _Parcel:
    """The solves, which go with a worker's first task. A broadcast would open a new connection to each worker."""

    solved: Solved


def _perform(task: Task, parcel: _Parcel | None, run: str) -> Outcome | None:
    """None stands for "done". Dask announces a result's type, so the driver need not fetch that one."""
    worker = get_worker().plugins[run].worker  # type: ignore[attr-defined]
    worker.work.solved.update(parcel.solved if parcel else {})
    outcome = worker.perform(task)
    return None if outcome.state == "done" else outcome


class Feeder:
    """Keeps at most two tasks for each thread with the scheduler, however many tasks there are.

    `tend` is called now and then with the number of threads, to replace workers that have gone.
    """

    def __init__(self, client: Client, work: Work, stop: Stop, tend: Callable[[int], None]) -> None:
        self._client, self._work, self._stop, self._tend = client, work, stop, tend
        self._parcel, self._supplied = _Parcel({}), set[str]()
        self._numbers, self._blame = itertools.count(), Counter[str]()
        self._threads, self._began, self._next_count = dict[str, int](), time.monotonic(), 0.0

    def run(self, tasks: Sequence[Task], solved: Solved) -> Iterator[Outcome]:
        if solved.keys() - self._parcel.solved.keys():
            self._parcel, self._supplied = _Parcel(solved), set()
        dealer = Dealer[str](tasks, self._work.search_of, self._work.search_cost(tasks[0]))
        running: dict[Future, tuple[str, Task]] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        while running or (dealer.left and not self._stop.requested):
            before, threads = self._threads, self._count_threads()
            if self._stop.overdue or (self._stop.requested and not threads):
                return
            if threads is not before:
                dealer.keep(threads)
            for future in self._stranded(running) if threads and threads is not before else ():
                future.release()
                worker, task = running.pop(future)
                dealer.load[worker] -= 1
                yield Outcome(task, "busy")
            # Even without workers one task is submitted, so that an adaptive cluster sees the need.
            offered = threads or ({} if running else {_ANY_WORKER: 1})
            if not self._stop.requested and (dealt := list(dealer.deal(offered, sum(threads.values()) or len(tasks)))):
                for future, placed in zip(self._submit(dealt), dealt, strict=True):
                    running[future] = placed
                    future.add_done_callback(ended.put)
            # Most of the cost of a submission is the same for one task as for many. So ended tasks are gathered
            # for the next one, as long as their workers have a second task to go on with.
            gathered, starving = 0, False
            with contextlib.suppress(queue.Empty):
                while time.monotonic() < self._next_count or not gathered:
                    patient = not starving and gathered <= len(threads) // _BATCHES
                    future = ended.get(patient, max(self._next_count - time.monotonic(), 0.01))
                    if future not in running:
                        continue
                    worker, task = running.pop(future)
                    dealer.load[worker] -= 1
                    gathered, starving = gathered + 1, starving or dealer.load[worker] < threads.get(worker, 1)
                    yield self._outcome(future, task)

    def _submit(self, dealt: Sequence[tuple[str, Task]]) -> list[Future]:
        # The dashboard groups tasks by the words before the first number.
        keys = [f"{task_label(task)}-{next(self._numbers)}-{self._work.run}" for _, task in dealt]
        wishes = {key: [worker] for key, (worker, _) in zip(keys, dealt, strict=True)}
        parcels = []
        for worker, _ in dealt:
            parcels.append(None if worker in self._supplied else self._parcel)
            self._supplied.add(worker)
        with dask.annotate(**{"workers": wishes.get, "allow_other_workers": True} if self._threads else {}):
            return self._client.map(_perform, [task for _, task in dealt], parcels, key=keys, run=self._work.run)

    def _stranded(self, running: Mapping[Future, tuple[str, Task]]) -> list[Future]:
        """Dask moves a lost worker's tasks to others. But if it had no other at that moment, they wait for ever."""
        lost = [x for x, (worker, _) in running.items() if worker and worker not in self._threads and not x.done()]
        held = set(itertools.chain(*self._client.processing().values())) if lost else set()
        return [future for future in lost if future.key not in held]

    def _count_threads(self) -> dict[str, int]:
        """By worker. Asked often while workers are joining, and later once a second."""
        if (now := time.monotonic()) >= self._next_count:
            if self._client.status != "running":
                raise OSError("the connection was closed")
            self._threads = self._client.nthreads()
            self._next_count = now + min(0.05 + (now - self._began) / 10, 1)
            if not self._stop.requested:
                self._tend(sum(self._threads.values()))
        return self._threads

    def _outcome(self, future: Future, task: Task) -> Outcome:
        try:
            fetched = None if future.type is NoneType else future.result(timeout=_FETCH_SECONDS)
            return fetched or Outcome(task, "done")
        except TimeoutError:
            # Its worker has died since, or is deep in a solver. The ledger has the outcome too.
            return Outcome(task, "busy")
        except KilledWorker:
            # Dask blames every task that a dead worker held. The claims in the ledger know which one it was doing.
            again = Outcome(task, "busy")
            self._blame[again.name] += 1
            if self._blame[again.name] < _MOST_BLAME:
                return again
            error = "the Dask workers keep dying"
        except Exception as fault:
            error = f"Dask could not run it ({fault!r})"
        finally:
            future.release()
        return Outcome(task, "failed", f"{self._work.describe(task)}: {error}", fatal=True)


def _connect(scheduler: object) -> contextlib.AbstractContextManager[Client]:
    if isinstance(scheduler, Client):
        return contextlib.nullcontext(scheduler)
    address = scheduler
    try:
        if isinstance(scheduler, str | Path):
            address = str(scheduler)
            if ":" not in address or Path(address).is_file():
                address = json.loads(Path(address).read_bytes())["address"]
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {scheduler}: no Dask scheduler answers ({error}). Give the address of one that is running, "
            "such as tls://node1:8786, or its scheduler file. TLS takes its keys from Dask's configuration."
        ) from None


def check(options: Options) -> None:
    if options.slurm_jobs:
        dask_slurm.check()
    if options.scheduler is None:
        dask_cluster.check(options.dashboard_address)
        return

    def build_there() -> str | None:
        """This is sent whole, so it runs where hpcmimo is missing or of any age."""
        import importlib.util

        if not importlib.util.find_spec("hpcmimo"):
            return None
        try:
            return importlib.import_module("hpcmimo.store.build").BUILD
        except ImportError:
            return "older"

    with _connect(options.scheduler) as client:
        found = {f"the worker {address}": build for address, build in client.run(build_there).items()}
        # The scheduler computes nothing, but it has to unpack the work.
        found["the scheduler"] = client.run_on_scheduler(build_there)
    for where, build in found.items():
        if build is None:
            raise InputError(f"--scheduler: {where} has no hpcmimo. Start Dask from the environment that has.")
        if build == "older" or (build != BUILD and where != "the scheduler"):
            raise InputError(f"--scheduler: {other_build(where)}.")


@contextlib.contextmanager
def _borrowed(options: Options, reporter: Reporter) -> Iterator[tuple[Client, Callable[[int], None]]]:
    with dask_cluster.silence(), _connect(options.scheduler) as client:
        workers = len(client.nthreads())
        reporter.say(
            f"{workers or 'Waiting for'} Dask worker{'s' * (workers != 1)}. Dashboard: {client.dashboard_link}"
        )
        yield client, lambda threads: None


@contextlib.contextmanager
def start(work: Work, options: Options, workers: int, reporter: Reporter, stop: Stop) -> Iterator[Run]:
    own = options.scheduler is None
    cluster = dask_cluster.start(work, options, workers, reporter) if own else _borrowed(options, reporter)
    with cluster as (client, tend), contextlib.ExitStack() as stack:
        try:
            client.register_plugin(_Resident(work), name=work.run)
            if options.report:
                stack.enter_context(client.as_current())
                stack.enter_context(performance_report(str(options.report), mode="inline"))
            yield Feeder(client, work, stop, tend).run
        except OSError as error:
            stop.request()
            raise SolveError(f"the Dask scheduler is lost ({error}). The same command resumes.") from None
        finally:
            if not own and client.status == "running":
                with contextlib.suppress(OSError):
                    client.unregister_worker_plugin(work.run)
