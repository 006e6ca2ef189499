"""Workers stay with one search of paths, and get the solves without opening their files."""

import heapq
import random

import pytest
from cluster.harness import assert_same

from hpcmimo.cluster.backends.dealer import Dealer


def played(sizes, workers, search_cost=0.0):
    """The piles of the tasks that each worker does, and the share of the time that the workers are busy."""
    tasks = [(pile, number) for pile, size in enumerate(sizes) for number in range(size)]
    dealer, draw = Dealer(tasks, lambda task: task[0], search_cost), random.Random(1)
    done, free_at, ends, busy = {worker: [] for worker in range(workers)}, [0.0] * workers, [], 0.0
    asking = range(workers)
    while True:
        for worker, task in dealer.deal(dict.fromkeys(asking, 1), workers):
            assert dealer.load[worker] <= 2
            done[worker].append(task)
            busy += (seconds := draw.uniform(0.5, 1.5))
            free_at[worker] += seconds
            heapq.heappush(ends, (free_at[worker], worker))
        if not ends:
            break
        asking = [heapq.heappop(ends)[1]]
        dealer.load[asking[0]] -= 1
    assert sorted(task for own in done.values() for task in own) == tasks
    return [{pile for pile, _ in own} for own in done.values()], busy / (workers * max(free_at))


@pytest.mark.parametrize("sizes", [[1125] * 16, [12_000, 3000, 2000, 900, 100], [18_000]])
def test_a_thousand_workers_stay_busy_with_about_one_search_each(sizes):
    piles, busy = played(sizes, 1000)
    assert sum(map(len, piles)) < 1200
    assert busy > 0.93


def test_a_worker_begins_no_new_search_for_the_last_tasks_of_a_pile():
    eager, patient = (sum(map(len, played([1125] * 16, 1000, cost)[0])) for cost in (0, 1))
    assert patient <= 1010 < eager


def test_the_tasks_of_a_lost_worker_go_to_another():
    dealer = Dealer(range(2), lambda task: None, search_cost=1)
    assert list(dealer.deal({"lost": 1}, 2)) == [("lost", 0)]
    assert not list(dealer.deal({"other": 1}, 2))
    dealer.keep(["other"])
    assert list(dealer.deal({"other": 1}, 1)) == [("other", 1)]


def test_few_workers_share_only_the_last_piles():
    piles, _ = played([20] * 100, 4)
    assert sum(map(len, piles)) < 100 + 2 * 4


def test_no_worker_gets_a_second_task_while_another_could_lack_one():
    dealer = Dealer(range(5), lambda task: None)
    assert list(dealer.deal({"a": 1, "b": 2}, 3)) == [("a", 0), ("b", 1), ("b", 2)]


@pytest.mark.parametrize("backend", ["dask", "mpi"])
@pytest.mark.slow
def test_workers_get_the_solves_from_the_driver(bench, room, backend):
    bench.inject("hold")
    run = bench.run_on(backend)
    bench.holding(run, 2)
    (bench.store / "ledger/solves").rename(bench.folder / "solves")
    bench.lift("hold")
    run.finish()
    (bench.folder / "solves").rename(bench.store / "ledger/solves")
    assert_same(bench.store, room)
