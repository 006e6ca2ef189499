"""What only MPI runs have: launchers, one voice for all ranks, and solves that span ranks."""

import os
import signal
import sys

import numpy as np
import pytest
from cluster.harness import HPCMIMO, ROOM, assert_same, mpiexec

import hpcmimo
from hpcmimo.cluster.launcher import RankEnvironment, find_launch

pytestmark = pytest.mark.slow

EACH_STATUS = ["sh", "-c", '"$@"; echo "status $?"', "sh"]


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ("", None),
        ("SLURM_PROCID=0 SLURM_NTASKS=8", None),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 PMI_RANK=0 PMI_SIZE=1", None),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=4294967290", None),
        ("SLURM_PROCID=3 SLURM_STEP_NUM_TASKS=8 SLURM_STEP_ID=0", RankEnvironment(3, 8, True)),
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=1 PMI_RANK=5 PMI_SIZE=6 MPI_LOCALNRANKS=6", RankEnvironment(5, 6, False)),
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=2 PMIX_RANK=1", RankEnvironment(1, 2, False)),
        ("PMIX_RANK=4", RankEnvironment(4, None, False)),
    ],
)
def test_launchers_are_told_from_batch_scripts_and_shells(monkeypatch, environment, expected):
    monkeypatch.setattr(os, "environ", dict(word.split("=") for word in environment.split()))
    assert find_launch() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "capacity.snr=3"], "capacity.snr"),
        (["--ranks-per-solve", 2], "there are 3 ranks"),
        (["--wrokers", 2], "Unknown option"),
    ],
)
def test_bad_input_is_printed_once_and_all_ranks_exit_2(bench, options, message):
    output = bench.start(*mpiexec(3), *EACH_STATUS, *HPCMIMO, "run", "job.toml", *options, faults=False).finish()
    assert output.count(message) == 1
    assert output.count("status 2") == 3
    assert not bench.store.exists()


def test_ranks_of_a_foreign_mpiexec_are_refused(bench):
    bench.plain |= {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "4"}
    output = bench.run(faults=False).finish(2)
    assert "4 ranks were started, but MPI sees 1" in output and "mpiexec of the MPI library" in output
    assert not bench.store.exists()


def test_a_signal_to_one_rank_stops_all(bench, trials):
    bench.inject("hold", 5)
    run = bench.run(ranks=2)
    os.kill(next(pid for _, pid, rank in bench.holding(run, 2) if rank == 1), signal.SIGUSR1)
    bench.inject("hold", 20)
    run.reach(lambda: list(bench.store.glob("ledger/scratch/*/stop")) or "stopped" in run.output)
    bench.lift("hold")
    run.finish(75)
    bench.assert_resumes_to(trials)


def test_the_python_api_is_collective(bench, trials):
    (bench.folder / "script.py").write_text(
        "import hpcmimo, os\n"
        "try:\n"
        "    hpcmimo.run('missing.toml')\n"
        "except hpcmimo.InputError:\n"
        "    kept, stored = hpcmimo.run('job.toml'), hpcmimo.run('job.toml', 'job.zarr')\n"
        "    os.write(1, f'sums {kept.capacity.values.sum()} {stored.capacity.values.sum()}\\n'.encode())\n"
    )
    output = bench.start(*mpiexec(2), sys.executable, "script.py").finish()
    total = hpcmimo.open(trials).capacity.values.sum()
    assert output.count(f"sums {total} {total}") == 2
    assert_same(bench.store, trials)


def test_groups_share_solves_through_petsc_and_then_all_take_tiles(bench, room):
    bench.inject("hold-solve")
    bench.inject("hold")
    run = bench.run("--ranks-per-solve", 2, ranks=4)
    solving = {rank: task for task, _, rank in bench.holding(run, 4)}
    assert solving[0] == solving[1] != solving[2] == solving[3]
    bench.lift("hold-solve")
    run.reach(lambda: len({rank for task, _, rank in bench.log("held") if task.startswith("tile")}) == 4)
    bench.lift("hold")
    run.finish()
    shared, alone = hpcmimo.open(bench.store).channel.values, hpcmimo.open(room).channel.values
    np.testing.assert_allclose(shared, alone, rtol=0, atol=1e-6 * abs(alone).max())


def test_lapack_is_refused_before_any_work(bench):
    bench.job.write_text(ROOM.replace("count = 2,", 'count = 2, linear_solver = "lapack",'))
    assert "LAPACK cannot share" in bench.run("--ranks-per-solve", 2, ranks=2).finish(2)
    assert not bench.store.exists()


def test_a_solve_that_fails_on_all_its_ranks_spares_the_others(bench):
    options = 'count = 2, petsc_options = "-ksp_max_it 1 -pc_type none",'
    bench.job.write_text(ROOM.replace("count = 2,", options).replace("[0.2, 0.35, 0.5]", "[0.2]"))
    output = bench.run("--ranks-per-solve", 2, ranks=2).finish(1)
    assert "error: solve-" in output and "waiting for it" not in output
    assert len(bench.done("solve")) == 1


@pytest.mark.petsc
@pytest.mark.parametrize("rank", [0, 1])
def test_a_rank_that_fails_alone_does_not_hang_its_group(bench, room, rank):
    bench.inject("raise", f"rank {rank}")
    output = bench.run("--ranks-per-solve", 2, ranks=2).finish(1)
    assert f"on rank {rank}" in output and "ZeroDivisionError: injected" in output
    assert len(list(bench.store.glob("ledger/failed/solve-*"))) == 1
    bench.assert_resumes_to(room)
