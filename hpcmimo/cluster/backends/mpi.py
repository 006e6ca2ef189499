"""Tasks on MPI ranks. Rank 0 hands them out from its main thread and computes in a second, so no core is lost."""

import contextlib
import importlib.util
import os
import queue
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from hpcmimo.cluster.backends.dealer import Dealer
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.ranks import LONGEST_NAP, MpiWorld, wait_for
from hpcmimo.cluster.tasks import Outcome, Run, Solved, Task, Work, spans_ranks
from hpcmimo.cluster.worker import Worker
from hpcmimo.errors import InputError
from hpcmimo.job.sections import combinations
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.resources import require_memory
from hpcmimo.sweep.solves import sides

PATIENCE = 30.0  # s that a rank which has failed in a shared solve waits for its group to fail too
_LISTEN = "listen"  # sent in place of a task, before the solves are broadcast


def check(plan: Plan, options: Options, world: MpiWorld) -> None:
    ranks, sharing = world.comm.size, options.ranks_per_solve
    if options.workers not in (None, ranks):
        raise InputError(
            f"--workers: under MPI the launcher decides. Use: mpiexec -n {options.workers} hpcmimo run JOB"
        )
    if ranks % sharing:
        raise InputError(f"--ranks-per-solve {sharing}: there are {ranks} ranks. Start a multiple of {sharing}.")
    if sharing > 1:
        if not world.threads_may_talk:
            raise InputError("--ranks-per-solve needs MPI_THREAD_MULTIPLE. Use an MPI library that provides it.")
        require_shareable(plan)
    require_memory(plan, world.ranks_on_node, sharing)


def require_shareable(plan: Plan) -> None:
    """Refuse a job whose solves cannot span ranks."""
    job = plan.job
    for place in (place for place in combinations(job.axis_sizes) if sides(job, place)):
        for antenna in (job.station(side, place).antenna.at(place) for side in ("tx", "rx")):
            if getattr(antenna, "linear_solver", None) == "lapack":
                raise InputError('--ranks-per-solve: LAPACK cannot share a solve. Remove linear_solver = "lapack".')
            dense = getattr(antenna, "solver", None) == "mom" and getattr(antenna, "matrix", None) != "compressed"
            if dense and not importlib.util.find_spec("petsc4py"):
                raise InputError(
                    "--ranks-per-solve: ranks share a dense MoM solve through PETSc. "
                    'Install hpcmimo[petsc], or set matrix = "compressed".'
                )


class _Rank:
    """The computing side of a rank. Making one is collective."""

    def __init__(self, world: MpiWorld, work: Work, sharing: int) -> None:
        self._world, self._worker = world, Worker(work, world.stop)
        self._group: Any = world.comm.Split(world.comm.rank // sharing) if sharing > 1 else None
        # A failed rank must not mix its barrier into the collectives that the others are stuck in.
        self._roll_call: Any = None if self._group is None else self._group.Dup()

    def serve(self, receive: Callable[[], Task | None], reply: Callable[[Outcome], Any]) -> None:
        """Do tasks until None arrives. Of a group, only the first rank replies."""
        try:
            while (task := receive()) is not None:
                if self._group is None or not spans_ranks(task):
                    reply(self._worker.perform(task))
                elif (outcome := self._share(task)) and self._group.rank == 0:
                    reply(outcome)
        except BaseException:
            self._world.abort(traceback.format_exc())

    def _share(self, solve: Task) -> Outcome:
        outcome = self._worker.perform(solve, self._group)
        if not wait_for(self._roll_call.Ibarrier().Test, PATIENCE if outcome.state == "failed" else float("inf")):
            self._world.abort(
                f"{outcome.name} ({outcome.error})\nThe other ranks of this solve are waiting for it, so the run ends. "
                "The same command does the remaining solves first, and then retries this one."
            )
        return outcome

    def close(self) -> None:
        if self._group is not None:
            self._group.Free()
            self._roll_call.Free()


def serve(world: MpiWorld, work: Work, sharing: int) -> None:
    """The whole of a run on any rank but the first."""
    comm, world.stop.file = world.comm, work.stop_file

    def receive() -> Task | None:
        while wait_for(lambda: comm.iprobe(source=0)) and (message := comm.recv(source=0)) == _LISTEN:
            work.solved.update(world.announce())
        return message

    with contextlib.closing(_Rank(world, work, sharing)) as rank:
        rank.serve(receive, lambda outcome: wait_for(comm.isend((comm.rank, outcome), 0).Test))


class _Dispatcher:
    def __init__(self, world: MpiWorld, work: Work, sharing: int) -> None:
        self._world, self._comm, self._stop, self._sharing = world, world.comm, world.stop, sharing
        self._work, self._sends = work, deque[Any]()
        self.held = 0  # tasks that are out
        self.own_tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self.own_outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()

    def run(self, tasks: Sequence[Task], solved: Solved) -> Iterator[Outcome]:
        if solved.keys() - self._work.solved.keys():
            self._work.solved.update(solved)
            for rank in range(1, self._comm.size):
                self.send(rank, _LISTEN)
            wait_for(lambda: all(request.Test() for request in self._sends))
            self._world.announce(solved)
        width = self._sharing if spans_ranks(tasks[0]) else 1
        dealer = Dealer[int](tasks, self._work.search_of, self._work.search_cost(tasks[0]))
        # Rank 0 comes last: with few tasks, it is left to do the bookkeeping.
        groups = range(self._comm.size - width, -1, -width)

        def top_up(firsts: Iterable[int]) -> None:
            for first, task in () if self._stop.requested else dealer.deal(dict.fromkeys(firsts, 1), len(groups)):
                for rank in range(first, first + width):
                    self.send(rank, task)
                self.held += 1

        top_up(groups)
        while self.held:
            first, outcome = self.receive()
            dealer.load[first] -= 1
            yield outcome
            top_up([first])

    def send(self, rank: int, task: Any) -> None:
        if rank == 0:
            self.own_tasks.put(task)
            return
        self._sends.append(self._comm.isend(task, rank))
        while self._sends and self._sends[0].Test():
            self._sends.popleft()

    def receive(self) -> tuple[int, Outcome]:
        started = time.monotonic()
        self.held -= 1
        while not (self.own_outcomes.empty() and self._comm.iprobe()):
            if self._stop.overdue:
                self._world.end(os.EX_TEMPFAIL, "Stopped without the tasks in progress. The same command resumes.")
            with contextlib.suppress(queue.Empty):
                return 0, self.own_outcomes.get(timeout=min(1e-4 + (time.monotonic() - started) / 10, LONGEST_NAP))
        return self._comm.recv()

    def dismiss(self) -> None:
        if self.held:
            self._stop.request()
        while self.held:
            self.receive()
        for rank in range(self._comm.size):
            self.send(rank, None)
        wait_for(lambda: all(request.Test() for request in self._sends))


@contextlib.contextmanager
def start(work: Work, world: MpiWorld, sharing: int, reporter: Reporter) -> Iterator[Run]:
    ranks = world.comm.size
    reporter.say(f"{ranks} MPI rank{'s' * (ranks > 1)}" + (f", {sharing} to a solve." if sharing > 1 else "."))
    world.announce(("work", (work, sharing)))
    dispatcher = _Dispatcher(world, work, sharing)
    with contextlib.closing(_Rank(world, work, sharing)) as rank:
        computing = threading.Thread(target=rank.serve, args=(dispatcher.own_tasks.get, dispatcher.own_outcomes.put))
        computing.start()
        try:
            yield dispatcher.run
        finally:
            dispatcher.dismiss()
            computing.join()
