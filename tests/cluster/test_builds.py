"""Changed code adds to a store only if it reproduces what is there."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cluster.harness import stamps

import hpcmimo
from hpcmimo.cluster import probes, worker
from hpcmimo.store import writer
from hpcmimo.store.ledger import Ledger

pytestmark = pytest.mark.slow

REMARK = "\n# Nothing but a remark.\n"
OTHER_NUMBERS = "\n_before = equal_power\nequal_power = lambda *arguments: 1.001 * _before(*arguments)\n"


def upgrade(bench, addition):
    """From now on, the bench's processes import a changed copy of the package."""
    copy = shutil.copytree(Path(hpcmimo.__file__).parent, bench.folder / "upgraded" / "hpcmimo")
    with (copy / "channel" / "capacity.py").open("a") as file:
        file.write(addition)
    bench.plain["PYTHONPATH"] = str(copy.parent)


def half_of(bench, store):
    shutil.copytree(store, bench.store)
    for record in bench.store.glob("ledger/done/tile-*[13579].json"):
        record.unlink()
    return stamps(bench.store, "ledger/done/*")


@pytest.fixture
def new_build(monkeypatch):
    for module in (worker, writer):
        monkeypatch.setattr(module, "BUILD", "new")


def test_other_numbers_are_refused_and_nothing_is_lost(bench, trials):
    half_of(bench, trials)
    before = stamps(bench.store, "**/*.json") | stamps(bench.store, "*/c.*")
    upgrade(bench, OTHER_NUMBERS)
    output = bench.run_on("mpi").finish(2)
    assert "does not reproduce" in output and "capacity differs by up to 0.0" in output and "--overwrite" in output
    assert stamps(bench.store, "**/*.json") | stamps(bench.store, "*/c.*") == before
    bench.assert_resumes_to(trials)


def test_the_same_numbers_cost_a_few_probes_once(bench, trials):
    finished = half_of(bench, trials)
    missing = len(list(trials.glob("ledger/done/tile-*"))) - len(bench.done())
    upgrade(bench, REMARK)
    bench.run_on("dask").finish()
    assert len(bench.log("began")) == missing + 4
    assert finished.items() <= stamps(bench.store).items()
    xr.testing.assert_equal(hpcmimo.open(bench.store), hpcmimo.open(trials))
    bench.run_on("serial").finish()
    assert len(bench.log("began")) == missing + 4


def test_a_changed_solver_is_noticed_even_in_a_complete_store(bench, room, new_build, monkeypatch):
    shutil.copytree(room, bench.store)
    solve = worker.run_solve
    monkeypatch.setattr(
        worker, "run_solve", lambda *a: {k: v * 1.01 if "imp" in k else v for k, v in solve(*a).items()}
    )
    with pytest.raises(hpcmimo.InputError, match=r"does not reproduce. In solve-.*impedance differs"):
        hpcmimo.run(bench.job, bench.store, backend="serial", quiet=True)


@pytest.mark.parametrize("changed", [0, 1, 2])
def test_a_change_at_one_value_of_an_axis_is_noticed_by_any_shard(bench, room, new_build, monkeypatch, changed):
    half_of(bench, room)
    compute = worker.compute_tile

    def compute_otherwise(plan, library, tile, launcher):
        values = compute(plan, library, tile, launcher)
        values["capacity"][np.array(tile["d"]) == changed] += 0.1
        return values

    monkeypatch.setattr(worker, "compute_tile", compute_otherwise)
    with pytest.raises(hpcmimo.InputError, match=r"capacity differs by up to 0\.1"):
        hpcmimo.run(bench.job, bench.store, backend="serial", quiet=True, shard="1/2")


def test_of_two_builds_that_start_together_only_one_writes(bench, trials):
    bench.inject("hold")
    old = bench.run_on("serial")
    bench.holding(old, 1)
    upgrade(bench, OTHER_NUMBERS)
    new = bench.run_on("serial")
    bench.holding(new, 2)
    bench.lift("hold")
    assert "taken over" in old.finish(1)
    new.finish()
    np.testing.assert_allclose(hpcmimo.open(bench.store).capacity, 1.001 * hpcmimo.open(trials).capacity, rtol=1e-12)
    # The first build made the store, but none of its values.
    with pytest.raises(hpcmimo.InputError, match="does not reproduce"):
        hpcmimo.run(bench.job, bench.store, backend="serial", quiet=True)


def test_a_worker_of_another_build_is_refused_whenever_it_joins(bench, trials):
    bench.start_scheduler()
    run = bench.run("--scheduler", "cluster.json")
    run.reach(lambda: "Waiting for Dask workers" in run.output)
    upgrade(bench, OTHER_NUMBERS)
    bench.start_worker()
    assert "has another build of hpcmimo" in run.finish(1)
    assert not bench.done()
    with pytest.raises(hpcmimo.InputError, match=r"the worker tcp.* has another build"):
        hpcmimo.run(bench.job, bench.folder / "next.zarr", scheduler=bench.folder / "cluster.json")
    assert not (bench.folder / "next.zarr").exists()


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ([1 + 1e-7, -np.inf, np.nan], None),
        ([1.001, -np.inf, np.nan], "x differs by up to 0.001"),
        ([1, -300, np.nan], "x is finite in other places"),
        ([1, -np.inf], "x has another shape"),
    ],
)
def test_rounding_is_no_difference(new, found):
    files = (Ledger.result_file("solve", {"x": np.array(values)}) for values in ([1, -np.inf, np.nan], new))
    assert probes.difference(*files, decode=None) == found
