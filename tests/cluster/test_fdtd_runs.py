"""An FDTD run through the real command: its progress shows, a signal checkpoints it, and a rerun continues."""

import re
import signal

import numpy as np
import pytest

import hpcmimo
from hpcmimo.cli import main

pytestmark = pytest.mark.slow

JOB = """
[sweep]
frequency = ["2.3 GHz", "2.5 GHz"]
[tx]
position = [0, 0, 0]
antenna = { kind = "dipoles", count = 2, spacing = 0.04, length = 0.06, radius = 3e-4, solver = "fdtd", cell = 0.005 }
[rx]
position = [3, 1, 0]
antenna = { kind = "ideal" }
[channel]
model = "rays"
[capacity]
snr_db = 60
[output]
extra = ["channel"]
"""


@pytest.fixture(scope="module")
def channel(tmp_path_factory):
    job = tmp_path_factory.mktemp("fdtd") / "job.toml"
    job.write_text(JOB)
    return hpcmimo.run(job, backend="serial", quiet=True).channel.values


def first_steps(bench):
    """The step at which each port's run first reported."""
    steps = {path.name: re.search(r"step ([\d,]+)", path.read_text())[1] for path in bench.folder.glob("first-*")}
    for name in steps:
        bench.lift(name)
    return {name: int(step.replace(",", "")) for name, step in steps.items()}


@pytest.mark.parametrize("backend", ["serial", "dask", "mpi"])
def test_a_stopped_run_continues_from_its_checkpoint(bench, channel, backend, capsys):
    options = ["--ranks-per-solve", 2] if backend == "mpi" else []
    bench.job.write_text(JOB)
    bench.inject("hold-solve")
    run = bench.run_on(backend, *options)
    runs = len(bench.holding(run, 2 if backend == "dask" else 1))
    run.reach(lambda: re.search(r"solves: 0 of 2; tx solve of port \d.*step", run.output))
    main(["status", str(bench.store)])
    assert re.search(r"running.*tx solve of port \d.*step", capsys.readouterr().out, re.DOTALL)
    run.signal(signal.SIGTERM)
    run.reach(lambda: list(bench.store.glob("ledger/scratch/*/stop")))
    bench.lift("hold-solve")
    run.finish(75)
    assert len(list(bench.store.glob("ledger/scratch/*.checkpoint/*"))) == runs * (2 if options else 1)
    before = first_steps(bench)

    bench.run_on(backend, *options).finish()
    after = first_steps(bench)
    assert before and all(after[name] > step for name, step in before.items())
    assert not (bench.store / "ledger" / "scratch").exists()
    # Ranks add the far field's terms in another order.
    tolerance = 1e-5 if options else 0
    np.testing.assert_allclose(hpcmimo.open(bench.store).channel.values, channel, rtol=tolerance)
