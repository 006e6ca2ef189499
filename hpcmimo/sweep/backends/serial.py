"""Tasks one after the other, in this process."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator

from hpcmimo.sweep.progress import Reporter
from hpcmimo.sweep.tasks import Outcome, Task, Work, Worker


class Serial:
    @contextlib.contextmanager
    def start(
        self, work: Work, reporter: Reporter, ending: threading.Event
    ) -> Iterator[Callable[[Iterable[Task]], Iterator[Outcome]]]:
        worker = Worker(work)
        yield lambda tasks: map(worker.perform, tasks)
