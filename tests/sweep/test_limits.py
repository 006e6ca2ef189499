"""Large jobs: planned in little memory and few files, or refused before any work."""

import itertools
import os
import re
import shutil
import sys
import tomllib
import tracemalloc
from types import SimpleNamespace

import pytest
from cluster.harness import ROOM, SCENE, TRIALS

import hpcmimo
from hpcmimo.cli import main
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.sweep import resources
from hpcmimo.sweep.models import rays
from hpcmimo.sweep.plan import make_plan
from hpcmimo.sweep.tiling import Tiling


def job(text, **overrides):
    tables = tomllib.loads(text)
    if "scene" in tables["channel"]:
        tables["channel"]["scene"] = tomllib.loads(SCENE)
    return hpcmimo.Job(tables, {key.replace("__", "."): value for key, value in overrides.items()})


def grid(count):
    return {
        "x": {"start": 2.03, "stop": 4.4, "count": count},
        "y": {"start": 0.5, "stop": 3.2, "count": count},
        "z": 1.2,
    }


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_tiles_cover_every_point_once():
    tiling = Tiling({"a": 5, "b": 7, "c": 1}, {"a": 2, "b": 3, "c": 1})
    points = [point for n in range(len(tiling)) for point in itertools.product(*tiling.tile(n).values())]
    assert sorted(points) == list(itertools.product(range(5), range(7), range(1)))


RING = {"model": "ring", "scatterers": 15, "radius": "3 lambda"}
BAND = {"start": "2.4 GHz", "stop": "2.5 GHz", "count": 100}


@pytest.mark.parametrize(
    "make",
    [
        lambda: job(TRIALS, sweep__trials=10**8),
        lambda: job(TRIALS, sweep__trials=10**8, channel=RING, tx__position=[0, 0, 0], rx__position=[0, 15, 0]),
        lambda: job(ROOM, rx__grid=grid(5800), channel__max_interactions=6),
        lambda: job(ROOM, rx__grid=grid(580), sweep__frequency=BAND, design_frequency="2.45 GHz"),
    ],
    ids=["iid", "ring", "receivers", "band"],
)
def test_a_hundred_million_points_take_little_memory_and_few_files(make):
    plan = make_plan(make())
    assert peak_memory(lambda: list(make_plan(make()).solves_for(range(len(plan.tiling))))) < 100e6
    assert plan.store_files < 100_000
    assert len(plan.tiling) >= 200


def test_the_count_of_files_is_no_underestimate(bench):
    small = job(ROOM)
    hpcmimo.run(small, bench.store, backend="serial", quiet=True)
    files = sum(path.is_file() for path in bench.store.rglob("*"))
    assert files <= make_plan(small).store_files < 1.5 * files


@pytest.mark.slow
def test_memory_does_not_grow_with_the_receivers(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcmimo.sweep.tiling._TILE_BYTES", 2**21)
    # pathlib interns every file name, and at some name or other Python copies its table of megabytes.
    monkeypatch.setattr(sys, "intern", lambda text: text)

    def run(count):
        overrides = {"rx__grid": grid(count), "sweep__d": [0.5], "channel__max_interactions": 1}
        hpcmimo.run(job(ROOM, **overrides), tmp_path / f"{count}.zarr", backend="serial", quiet=True)

    run(3)
    few, many = peak_memory(lambda: run(100)), peak_memory(lambda: run(320))
    # Even one number for each further receiver would be more.
    assert many - few < 8 * (320**2 - 100**2)


def test_a_job_too_large_for_the_disk_is_refused(bench, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=5e9))
    # Two capacities at two SNRs, two singular values and the path gain are 56 bytes a trial.
    with pytest.raises(hpcmimo.InputError, match=r"needs about 5\.6 GB of disk.*5 GB free"):
        hpcmimo.run(job(TRIALS, sweep__trials=10**8), bench.store)
    assert not bench.store.exists()


@pytest.mark.slow
def test_a_job_too_large_for_memory_is_refused(bench, monkeypatch):
    monkeypatch.setattr(resources, "usable_memory", lambda: 1e9)
    with pytest.raises(hpcmimo.InputError, match=r"needs about .* GB of memory.*unknowns.*--ranks-per-solve"):
        hpcmimo.run(job(ROOM, tx__antenna__count=600, sweep__d=[0.5]), bench.store, backend="serial")
    with pytest.raises(hpcmimo.InputError, match=r"on 16 workers.*fewer workers"):
        hpcmimo.run(job(TRIALS), bench.store, workers=16)
    assert not bench.store.exists()


def test_cores_are_those_of_the_allocation(monkeypatch):
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {3, 4, 5})
    assert resources.usable_cores() == 3
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert resources.usable_cores() == 2


@pytest.mark.parametrize(
    "options",
    [
        "--backend spark",
        "--workers 0",
        "--shard 2/2",
        "--shard half",
        "--shard 0/2 --overwrite",
        "--ranks-per-solve 2",
        "--report r.html --backend serial",
        "--report missing/r.html",
        "--dashboard 127.0.0.1:port",
        "--scheduler cluster.json --workers 2",
    ],
)
def test_bad_options_write_nothing(bench, capsys, options):
    assert main(["run", str(bench.job), "-o", str(bench.store), *options.split()]) == 2
    assert re.match(r"error: (--[a-z-]+)", capsys.readouterr().err)[1] in options
    assert not bench.store.exists()


def test_tiles_of_a_deep_search_outweigh_their_pass_over_the_beams(monkeypatch):
    search = SearchSize(beams=3e8, paths=1e5, seconds=0.05, memory=1e9, start_seconds=150)
    monkeypatch.setattr(rays.PathRequest, "size", lambda *_: search)
    plan = make_plan(job(ROOM, rx__grid=grid(150), sweep__d=[0.5]))
    assert 1 < len(plan.tiling) < 30
    assert len(plan.tiling) * plan.tile_costs.overhead < 0.2 * plan.tile_and_launch_seconds
