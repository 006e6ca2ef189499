"""The ranks that share a solve, and how they stay in touch with the run."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from hpcmimo.antennas.team import Ranks
from hpcmimo.errors import SolveError, Stopped

Item = TypeVar("Item")
Result = TypeVar("Result")

PROGRESS_SECONDS = 5.0
_ROUND_SECONDS = 1.0  # that the ranks work on their own between two looks at each other


class MatrixTeam(Ranks):
    """Every method but `rows` is collective."""

    def __init__(
        self,
        comm: Any = None,
        progress: Callable[[str], None] | None = None,
        should_stop: Callable[[], bool] | None = None,
    ) -> None:
        super().__init__(comm)
        self._progress, self._should_stop = progress, should_stop
        self.heading = "MoM"  # of each line of progress
        self._shown = time.monotonic()

    def rows(self, count: int) -> range:
        """This rank's even share of some rows."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work without communication. If it fails on one rank it fails on all, so that none is left waiting."""
        failure = None
        try:
            yield
        except Exception as error:
            if self.comm is None:
                raise
            failure = error
        messages = self.gather(failure and f"rank {self.rank}: {type(failure).__name__}: {failure}")
        if any(messages):
            raise SolveError(next(filter(None, messages))) from failure

    def report(self, text: str) -> None:
        """Show progress now and then, and raise Stopped on all ranks if any is asked to stop."""
        with self.together():
            stop = self._should_stop is not None and self._should_stop()
            if self._progress is not None and self.rank == 0 and time.monotonic() - self._shown >= PROGRESS_SECONDS:
                self._shown = time.monotonic()
                self._progress(f"{self.heading}: {text}")
        if any(self.gather(stop)):
            raise Stopped(f"stopped in the {self.heading}")

    def each(self, stage: str, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results for this rank's own items. Meanwhile the ranks report, and stop or fail together."""
        results: list[Result] = []
        while True:
            deadline = time.monotonic() + _ROUND_SECONDS
            with self.together():
                while len(results) < len(items) and time.monotonic() < deadline:
                    results.append(work(items[len(results)]))
            done, count = self.total(np.array([len(results), len(items)]))
            if done == count:
                return results
            self.report(f"{stage} {done / count:.0%}")
