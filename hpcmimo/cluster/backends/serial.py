"""Tasks in this process: one after the other, or a few at once in threads, since the kernels release the GIL."""

import contextlib
import queue
import threading
from collections import deque
from collections.abc import Iterator, Sequence

from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.tasks import Outcome, Run, Solved, Task, Work, spans_ranks, task_name
from hpcmimo.cluster.worker import Worker

_LOOK_SECONDS = 0.25


@contextlib.contextmanager
def start(work: Work, stop: Stop, threads: int = 1) -> Iterator[Run]:
    """No task runs in the main thread, since Python handles no signal while that is inside a kernel.

    The threads last as long as the run, because each keeps the buffers of its searches.
    """
    worker = Worker(work, stop)
    given: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
    ended: queue.SimpleQueue[Outcome | BaseException] = queue.SimpleQueue()

    def serve() -> None:
        while (task := given.get()) is not None:
            try:
                ended.put(worker.perform(task))
            except BaseException as error:
                ended.put(error)

    def run(tasks: Sequence[Task], _: Solved) -> Iterator[Outcome]:
        waiting, running = deque(tasks), dict[str, Task]()
        most = 1 if spans_ranks(tasks[0]) else threads  # PETSc is not safe in threads
        while (running or (waiting and not stop.requested)) and not stop.overdue:
            while waiting and len(running) < most and not stop.requested:
                task = waiting.popleft()
                running[task_name(task)] = task
                given.put(task)
            with contextlib.suppress(queue.Empty):
                if isinstance(outcome := ended.get(timeout=_LOOK_SECONDS), BaseException):
                    raise outcome
                del running[outcome.name]
                yield outcome
        yield from (Outcome(task, "stopped") for task in running.values())

    for _ in range(threads):
        threading.Thread(target=serve, daemon=True).start()
    try:
        yield run
    finally:
        for _ in range(threads):
            given.put(None)
