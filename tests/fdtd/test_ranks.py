"""A split grid gives what the whole grid gives."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fdtd.fdtd_cases import medley, start

from hpcmimo import fdtd
from hpcmimo.fdtd.partition import partition

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


def launch(ranks, folder, *cases):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", HERE / "fdtd_ranks.py", folder, *cases]
    environment = os.environ | {"PYTHONPATH": str(HERE.parent), "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(command, check=True, timeout=500, env=environment)
    return {case: [dict(np.load(folder / f"{case}-{rank}.npz")) for rank in range(ranks)] for case in cases}


def assert_same(found, wanted):
    for name, value in wanted.items():
        np.testing.assert_allclose(found[name], value, rtol=0, atol=1e-9 * abs(value).max(), err_msg=name)


@pytest.fixture(scope="module")
def unsplit():
    run = start(*medley())
    for _ in range(8):
        run.advance()
    return run.result() | {"energy": np.array(run.block.energy())}


def test_the_port_of_the_medley_lies_on_the_corner_of_the_blocks():
    model = start(*medley()).model
    corner = partition(model.grid.nodes, model.line.boxes, 8, (2, 2, 2)).owned[-1, 0]
    edges = model.grid.unkey(np.concatenate(model.ports[0].cut.layers))[1]
    assert (edges == corner).all(axis=1).any()
    assert (edges < corner).any(axis=0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("ranks", "splits"),
    [(1, ["111"]), (2, ["211", "121", "112"]), (3, ["311", "131", "113"]), (4, ["221", "212", "122", "411"])],
)
def test_every_split_agrees_to_rounding(ranks, splits, unsplit, tmp_path):
    for results in launch(ranks, tmp_path, *splits).values():
        for result in results:
            assert_same(result, unsplit)


def test_ranks_stop_fail_and_continue_together(tmp_path):
    alone = fdtd.run_port(*medley(), 1)
    for result in launch(2, tmp_path, "whole")["whole"]:
        assert result["raised"].tolist() == ["stopped", "failed"]
        assert_same(result, alone)


def test_a_rank_holds_little_more_than_its_own_block():
    layout = partition(np.array([401, 401, 401]), np.zeros((0, 2, 3), int), 8)
    cover = np.zeros((401, 401, 401), np.uint8)
    for rank, (low, high) in enumerate(layout.owned):
        cover[tuple(map(slice, low, high))] += 1
        assert np.prod(np.ptp(layout.held(rank), axis=0)) < 1.3 * 401**3 / 8
    assert (cover == 1).all()


def test_a_long_grid_is_split_across_its_length():
    layout = partition(np.array([60, 1000, 70]), np.zeros((0, 2, 3), int), 4)
    assert np.ptp(layout.owned, axis=1).tolist() == [[60, 250, 70]] * 4
