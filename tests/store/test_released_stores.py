"""A store of release 0.1.0 (commit 0c7fe0f) serves every reader. The archive must never be made anew.

It has two transmitters with solved dipoles, two frequencies, a link budget and rooms.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cluster.harness import stamps

import hpcmimo
from hpcmimo.cli import main


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(Path(__file__).with_name("release-0.1.0.zip"), "old.zarr")
    return tmp_path / "old.zarr"


def test_it_gives_the_same_figures_as_in_the_release(store):
    result = hpcmimo.open(store).load()
    assert all(np.isfinite(variable).all() for variable in result.data_vars.values())
    means = result.capacity.mean(["x", "y"]).squeeze()
    np.testing.assert_allclose(means, [[22.360, 22.330], [22.050, 21.617]], atol=5e-4)
    assert hpcmimo.planning(result).rate.values.mean() == pytest.approx(1044.46968)


@pytest.mark.slow
def test_every_command_reads_it_and_none_changes_it(store, capsys):
    before = stamps(store)
    assert main(["status", "old.zarr", "--verify"]) == 0
    assert ": complete" in capsys.readouterr().out
    for command, name in (("plot", "map.png"), ("export", "table.csv"), ("report", "page.html")):
        assert main([command, "old.zarr", "-o", name]) == 0
        assert Path(name).stat().st_size > 1000
    assert "kitchen" in Path("page.html").read_text()
    assert stamps(store) == before


@pytest.mark.slow
def test_its_job_keeps_all_its_work(store):
    old, before = hpcmimo.open(store).load(), stamps(store, "*/c.*") | stamps(store, "ledger/solves/*")
    result = hpcmimo.run(json.loads(old.attrs["job"]), store, backend="serial", quiet=True)
    xr.testing.assert_identical(result, old)
    assert stamps(store, "*/c.*") | stamps(store, "ledger/solves/*") == before
