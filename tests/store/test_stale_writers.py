"""A writer whose store has been replaced changes nothing in the new one, whether or not locks work."""

import fcntl
import itertools
import shutil
from pathlib import Path

import pytest
from cluster.harness import TRIALS, assert_same, stamps

import hpcmimo
from hpcmimo.cli import main
from hpcmimo.store.folder import erase
from hpcmimo.store.writer import LeaseLost

pytestmark = pytest.mark.slow

OTHER = TRIALS.replace("seed = 7", "seed = 8")


def run(job, store, **options):
    hpcmimo.run(job, store, backend="serial", quiet=True, **options).close()


@pytest.fixture
def other(bench, trials):
    """A job with the same files but other values, and its undisturbed store."""
    (job := bench.folder / "other.toml").write_text(OTHER)
    run(job, bench.folder / "other.zarr")
    return job, bench.folder / "other.zarr"


@pytest.fixture
def local_locks(bench, monkeypatch):
    bench.inject("local-locks")
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


@pytest.mark.parametrize("backend", ["serial", "mpi"])
def test_a_live_run_stops_when_its_store_is_overwritten(bench, other, local_locks, backend):
    bench.inject("hold")
    stale = bench.run_on(backend)
    bench.holding(stale, 1)
    run(other[0], bench.store, overwrite=True)
    bench.lift("hold")
    assert stale.finish(1).count("was replaced") == 1
    assert_same(bench.store, other[1])


def test_the_worker_of_a_killed_driver_cannot_write_into_the_next_store(bench, other):
    bench.inject("hold")
    bench.start_scheduler()
    worker, driver = bench.start_worker(), bench.run("--scheduler", "cluster.json")
    bench.holding(driver, 1)
    driver.kill()
    run(other[0], bench.store, overwrite=True)
    bench.lift("hold")
    # The worker has one thread, so it has left the old tile when it has done the next run.
    bench.run("--scheduler", "cluster.json", "-o", "next.zarr", "--shard", "0/99").finish()
    worker.kill()
    assert_same(bench.store, other[1])


def test_a_store_can_be_replaced_between_any_two_steps_of_a_run(bench, other, local_locks, monkeypatch):
    """The stale run itself overwrites, so it is also caught in the middle of erasing."""
    run(bench.job, bench.folder / "first.zarr")
    countdown, results = [0], set()

    def interrupted(step):
        def replace_first(*arguments, **options):
            countdown[0] -= 1
            if countdown[0] == 0:
                run(other[0], bench.store, overwrite=True)
            return step(*arguments, **options)

        return replace_first

    for name in ("replace", "rename"):
        monkeypatch.setattr(Path, name, interrupted(getattr(Path, name)))
    for steps in itertools.count(1, 3):
        shutil.rmtree(bench.store, ignore_errors=True)
        shutil.copytree(bench.folder / "first.zarr", bench.store)
        countdown[0], winner = steps, bench.folder / "first.zarr"
        try:
            run(bench.job, bench.store, overwrite=True)
        except (hpcmimo.SolveError, hpcmimo.InputError) as error:
            results.add(type(error))
        if countdown[0] > 0:
            break
        countdown[0] = 0
        if (bench.store / "ledger/manifest.json").read_bytes() != (winner / "ledger/manifest.json").read_bytes():
            winner = other[1]
        assert_same(bench.store, winner)
    assert results == {LeaseLost, hpcmimo.InputError}


def test_an_erased_store_stays_empty(bench, trials, local_locks):
    bench.inject("hold", 3)
    stale = bench.run_on("serial")
    bench.holding(stale, 1)
    erase(bench.store)
    bench.lift("hold")
    assert "was replaced" in stale.finish(1)
    assert not list(bench.store.iterdir())


def test_twins_without_locks_both_succeed(bench, trials, local_locks):
    bench.inject("hold", 3)
    slow = bench.run_on("serial")
    bench.holding(slow, 1)
    run(bench.job, bench.store)
    before = stamps(bench.store)
    bench.lift("hold")
    slow.finish()
    assert stamps(bench.store) == before
    assert_same(bench.store, trials)


def test_a_record_of_another_job_is_no_proof(bench, other, capsys):
    run(bench.job, bench.store)
    shutil.copytree(bench.store, bench.folder / "first.zarr")
    for path in [*other[1].glob("*/c.*"), other[1] / "ledger/done/tile-0.json"]:
        shutil.copy(path, bench.store / path.relative_to(other[1]))
    assert main(["status", str(bench.store), "--verify"]) == 1
    assert "damaged: ledger/done/tile-0.json" in capsys.readouterr().out
    run(bench.job, bench.store)
    assert_same(bench.store, bench.folder / "first.zarr")
