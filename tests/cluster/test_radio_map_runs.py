"""A radio map's batches are tasks like any other."""

import contextlib

import pytest
from cluster.harness import ROOM, Bench, assert_same, stamps

pytestmark = pytest.mark.slow

MAP = ROOM.replace('"rays"', '"radio-map"').replace("max_interactions = 2", "accuracy_db = 1")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with contextlib.closing(Bench(tmp_path_factory.mktemp("map"))) as bench:
        bench.job.write_text(MAP)
        assert "rays, round 1: 16 of 16" in bench.run_on("serial").finish()
    assert not bench.done("batch")
    return bench.store


@pytest.mark.parametrize("backend", ["dask", "mpi", "shards"])
def test_every_backend_gives_the_same_bytes(bench, undisturbed, backend):
    bench.job.write_text(MAP)
    shards = (bench.run_on("serial", "--shard", f"{i}/2") for i in range(2))
    for run in list(shards) if backend == "shards" else [bench.run_on(backend)]:
        run.finish()
    bench.assert_resumes_to(undisturbed) if backend == "shards" else assert_same(bench.store, undisturbed)


def test_a_short_map_runs_in_threads_and_gives_the_same_bytes(bench, undisturbed):
    bench.job.write_text(MAP)
    assert "Dask" not in bench.run().finish()
    assert_same(bench.store, undisturbed)


def test_a_killed_run_repeats_no_finished_batch(bench, undisturbed):
    bench.job.write_text(MAP)
    bench.inject("hold")
    first = bench.run_on("serial")
    first.reach(lambda: len(bench.done("batch")) > 2)
    first.kill()
    finished = stamps(bench.store, "ledger/done/*.json")
    second = bench.run_on("serial")
    second.reach(lambda: second.popen.pid in [pid for _, pid, _ in bench.log("held")])
    assert finished.items() <= stamps(bench.store).items()
    bench.lift("hold")
    second.finish()
    assert_same(bench.store, undisturbed)
