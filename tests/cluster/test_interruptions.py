"""Whatever happens to a run, a rerun ends in the undisturbed store and repeats nothing that was finished."""

import random
import signal
import sys
import time

import numpy as np
import psutil
import pytest
from cluster.harness import HPCMIMO, assert_same, mpiexec, stamps

import hpcmimo
from hpcmimo.cli import main

pytestmark = pytest.mark.slow


def began_once_each(bench):
    tasks = [task for task, _, _ in bench.log("began")]
    return sorted(tasks) == sorted(bench.done() | bench.done("solve"))


@pytest.mark.parametrize("backend", ["dask", "mpi"])
def test_backends_give_the_same_bytes(bench, room, backend):
    bench.inject("hold")
    run = bench.run("--workers", 3) if backend == "dask" else bench.run(ranks=3)
    assert len({pid for _, pid, _ in bench.holding(run, 3)}) == 3, "every worker computes, rank 0 too"
    bench.lift("hold")
    assert "Traceback" not in run.finish()
    assert_same(bench.store, room)
    assert began_once_each(bench)


def test_shards_start_at_once_on_a_new_store(bench, room):
    runs = [bench.run("--shard", f"{i}/3", "--backend", "serial") for i in range(3)]
    for run in runs:
        run.finish()
    assert_same(bench.store, room)
    assert began_once_each(bench)
    for task, pid, _ in bench.log("began"):
        assert task.startswith("solve") or pid == runs[int(task.removeprefix("tile-")) % 3].popen.pid


def test_a_job_started_twice_is_shared(bench, room):
    bench.inject("hold", 2)
    runs = [bench.run_on("serial"), bench.run_on("serial")]
    assert len({pid for _, pid, _ in bench.holding(runs[1], 2)}) == 2
    with pytest.raises(hpcmimo.InputError, match="a run is writing to it"):
        hpcmimo.run(bench.job, bench.store, overwrite=True)
    bench.lift("hold")
    for run in runs:
        run.finish()
    assert_same(bench.store, room)
    assert began_once_each(bench)


def test_a_run_takes_over_the_task_of_its_killed_twin(bench, trials):
    bench.inject("hold")
    first = bench.run_on("serial")
    bench.holding(first, 1)
    first.signal(signal.SIGSTOP)
    bench.lift("hold")
    second = bench.run_on("serial")
    second.reach(lambda: len(bench.done()) == len(list(trials.glob("ledger/done/tile-*"))) - 1)
    first.kill()
    second.finish()
    assert_same(bench.store, trials)


@pytest.mark.parametrize(
    ("backend", "number"),
    [
        ("serial", signal.SIGINT),
        ("serial", signal.SIGUSR1),
        ("dask", signal.SIGINT),
        ("dask", signal.SIGTERM),
        ("mpi", signal.SIGTERM),
        ("mpi", signal.SIGINT),
    ],
)
def test_a_signal_to_the_process_group_stops_cleanly(bench, trials, backend, number):
    bench.inject("hold", 5)
    run = bench.run_on(backend)
    held = bench.holding(run, 1 if backend == "serial" else 2)
    run.signal(number)
    run.reach(lambda: list(bench.store.glob("ledger/scratch/*/stop")))
    bench.lift("hold")
    output = run.finish(75)
    assert output.count("The same command resumes") == 1
    assert "Traceback" not in output
    assert {task for task, _, _ in held} <= bench.done(), "tiles in progress are finished"
    assert len(bench.done()) < 10
    capacity = hpcmimo.open(bench.store).capacity.values
    assert np.isnan(capacity).any() and np.isfinite(capacity).any()
    bench.assert_resumes_to(trials)


@pytest.mark.parametrize("backend", ["serial", "dask", "mpi"])
def test_a_long_tile_does_not_hold_up_a_stop(bench, trials, backend):
    bench.inject("grace", 0.1)
    bench.inject("stick", 2)
    run = bench.run_on(backend)
    bench.holding(run, 1)
    run.signal(signal.SIGTERM)
    assert run.finish(75).count("The same command resumes") == 1
    assert "tile-2" not in bench.done()
    bench.assert_resumes_to(trials)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_signal_during_the_last_tile_ends_a_loop_of_runs(bench, trials, ranks):
    bench.inject("hold", last := len(list(trials.glob("ledger/done/tile-*"))) - 1)
    loop = "import hpcmimo\nfor name in 'ab': hpcmimo.run('job.toml', name)"
    run = bench.start(*(mpiexec(ranks) if ranks else []), sys.executable, "-c", loop)
    run.reach(lambda: len(list(bench.folder.glob("a/ledger/done/tile-*"))) == last)
    psutil.Process(bench.holding(run, 1)[0][1]).terminate()
    run.reach(lambda: list(bench.folder.glob("a/ledger/scratch/*/stop")))
    bench.lift("hold")
    assert "Stopped" in run.finish(1)
    assert not (bench.folder / "b").exists()
    assert_same(bench.folder / "a", trials)


def test_a_second_ctrl_c_does_not_wait(bench, trials):
    bench.inject("hold", 5)
    run = bench.run_on("dask")
    bench.holding(run, 2)
    run.signal(signal.SIGINT)
    run.reach(lambda: "stopping after the tasks in progress" in run.output)
    run.signal(signal.SIGINT)
    run.finish(-signal.SIGINT)
    bench.assert_resumes_to(trials)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_during_start_up_writes_nothing(bench, number):
    bench.job.unlink()
    # An import that never ends stands for a slow start. Python would miss a signal just before one endless call.
    (bench.folder / "pydantic.py").write_text(
        "import os, time\nopen(f'waiting-{os.getpid()}', 'w').close()\nwhile True: time.sleep(0.02)"
    )
    run = bench.start(*HPCMIMO, "run", "job.toml", faults=False)
    run.reach((bench.folder / f"waiting-{run.popen.pid}").exists)  # the picture's process may get there first
    run.signal(number)
    assert "Traceback" not in run.finish(75)
    assert not bench.store.exists()


@pytest.mark.parametrize("backend", ["serial", "dask", "mpi"])
def test_sigkill_at_random_moments(bench, room, backend):
    draw, finished = random.Random(backend), {}
    moments = [bench.store.exists, lambda: bench.done("solve"), lambda: len(bench.done()) > 3]
    for moment in moments:
        bench.inject("hold", 11)
        run = bench.run_on(backend)
        run.reach(moment)
        time.sleep(draw.uniform(0, 0.03))
        run.kill()
        assert finished.items() <= stamps(bench.store).items()
        finished = stamps(bench.store, "ledger/done/*.json")
    bench.assert_resumes_to(room)


def test_workers_do_not_outlive_a_killed_driver(bench, trials):
    bench.inject("hold", 5)
    run = bench.run_on("dask")
    bench.holding(run, 2)
    run.popen.kill()
    run.finish(-signal.SIGKILL)
    bench.assert_resumes_to(trials)


def test_killed_dask_workers_are_replaced(bench, trials):
    bench.inject("hold", 5)
    run = bench.run_on("dask")
    victims = {pid for _, pid, _ in bench.holding(run, 2)}
    for pid in victims:
        psutil.Process(pid).kill()
    run.reach(lambda: {pid for _, pid, _ in bench.log("held")} - victims)
    bench.lift("hold")
    assert "Traceback" not in run.finish()
    assert_same(bench.store, trials)


def test_a_tile_that_kills_its_worker_fails_alone(bench, trials):
    bench.inject("die", 3)
    output = bench.run("--backend", "dask", "--workers", 1).finish(1)
    assert "error: tile-3 " in output and "3 workers died" in output and "1 task failed" in output
    assert len(bench.done()) == len(list(trials.glob("ledger/done/tile-*"))) - 1
    bench.assert_resumes_to(trials)


@pytest.mark.parametrize("backend", ["serial", "dask", "mpi"])
def test_a_tile_that_raises_is_recorded_and_alone_retried(bench, trials, backend, capsys):
    bench.inject("raise", 4)
    output = bench.run_on(backend, *["--debug"] * (backend != "serial")).finish(1)
    assert output.count("error: tile-4 (trial[") == 1 and "ZeroDivisionError: injected" in output
    assert ("in faulty_tile" in output) == (backend != "serial")
    assert main(["status", str(bench.store), "--debug"]) == 1
    status = capsys.readouterr().out
    assert "1 failed, 0 missing" in status and "failed: tile-4 (trial[" in status and "in faulty_tile" in status
    bench.assert_resumes_to(trials)


@pytest.mark.parametrize("backend", ["serial", "mpi"])
def test_a_full_disk_ends_the_run_at_once(bench, trials, backend):
    bench.inject("full", 6)
    output = bench.run_on(backend).finish(1)
    assert "No space left on device" in output and "Traceback" not in output
    assert 6 <= len(bench.done()) <= len(bench.log("began")) < 14
    bench.assert_resumes_to(trials)
