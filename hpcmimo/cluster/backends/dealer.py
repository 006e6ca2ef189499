"""Which worker gets which task next.

A worker keeps its latest search of paths, which may have taken longer than a tile. So the tasks are sorted into piles,
one for each search, and a worker stays with its pile. When that is empty, it joins the pile that has the most tasks for
each worker. It does not if that pile has at most one task left for each of its own workers, and they would begin those
before a new search has ended.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from hpcmimo.cluster.tasks import Task

Address = TypeVar("Address", int, str)  # an MPI rank, or a Dask worker


@dataclass
class _Pile:
    tasks: deque[Task] = field(default_factory=deque)
    workers: int = 0

    @property
    def priority(self) -> float:
        """The lowest comes first. It falls only when a worker is lost."""
        return -len(self.tasks) / (self.workers + 1)


class Dealer(Generic[Address]):
    """`search_cost` is the time of a search, in units of that of a task."""

    def __init__(self, tasks: Iterable[Task], search_of: Callable[[Task], Hashable], search_cost: float = 0.0) -> None:
        piles = defaultdict[Hashable, _Pile](_Pile)
        for task in tasks:
            piles[search_of(task)].tasks.append(task)
        self._heap = sorted((pile.priority, order, pile) for order, pile in enumerate(piles.values()))
        self._pile_of: dict[Address, _Pile] = {}
        self._search_cost = search_cost
        self.left = sum(len(pile.tasks) for pile in piles.values())
        self.load: Counter[Address] = Counter()  # the tasks that each worker holds. Count it down when one ends

    def deal(self, threads: Mapping[Address, int], all_threads: int) -> Iterator[tuple[Address, Task]]:
        """Top up some workers, each with its number of `threads`. `all_threads` counts those of the others too."""
        # A second task hides the wait for the next one, but near the end it would leave other workers idle.
        for depth, reserve in ((1, 0), (2, all_threads)):
            for worker, count in threads.items():
                while self.load[worker] < depth * count and self.left > reserve and (pile := self._pile_for(worker)):
                    self.load[worker] += 1
                    self.left -= 1
                    yield worker, pile.tasks.popleft()

    def keep(self, living: Collection[Address]) -> None:
        """Forget all other workers, so that nobody leaves a pile's tasks to them."""
        if lost := self._pile_of.keys() - living:
            for worker in lost:
                self._pile_of.pop(worker).workers -= 1
            self._heap = sorted((pile.priority, order, pile) for _, order, pile in self._heap)

    def _pile_for(self, worker: Address) -> _Pile | None:
        if (pile := self._pile_of.get(worker)) and pile.tasks:
            return pile
        # The heap's priorities may be out of date, so its top is corrected until it stays there.
        while True:
            priority, order, pile = self._heap[0]
            if priority == pile.priority:
                break
            heapq.heapreplace(self._heap, (pile.priority, order, pile))
        if len(pile.tasks) <= min(self._search_cost, 1) * pile.workers:
            return None
        self._pile_of[worker] = pile
        pile.workers += 1
        return pile
