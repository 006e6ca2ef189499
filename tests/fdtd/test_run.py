"""Stopping, continuing and failing."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from fdtd.fdtd_cases import medley

from hpcmimo import fdtd
from hpcmimo.errors import InputError, SolveError, Stopped
from hpcmimo.fdtd import run


@pytest.fixture(scope="module")
def unbroken():
    return fdtd.run_port(*medley(), 0)


def stop_after(strides, folder, port=0):
    calls = itertools.count(1)
    with pytest.raises(Stopped):
        fdtd.run_port(*medley(), port, checkpoint=folder, should_stop=lambda: next(calls) >= strides)


def finish(folder):
    """The result, and the number of strides that it took."""
    calls = itertools.count()
    return fdtd.run_port(*medley(), 0, checkpoint=folder, should_stop=lambda: next(calls) < 0), next(calls)


def assert_identical(found, wanted):
    assert found.keys() == wanted.keys()
    for name in wanted:
        np.testing.assert_array_equal(found[name], wanted[name], err_msg=name)


def test_a_stopped_run_continues_to_the_same_bits(unbroken, tmp_path):
    stop_after(7, tmp_path / "new")
    stop_after(6, tmp_path / "new")
    assert len(list((tmp_path / "new").iterdir())) == 1
    result, strides = finish(tmp_path / "new")
    assert_identical(result, unbroken)
    assert strides == finish(None)[1] - 13


@pytest.mark.slow
def test_a_killed_run_continues_from_its_periodic_checkpoint(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(run, "PROGRESS_SECONDS", 0)
    lines = []

    def die(line):
        lines.append(line)
        if len(lines) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fdtd.run_port(*medley(), 0, checkpoint=tmp_path, progress=die)
    monkeypatch.undo()
    assert "port 0: step" in lines[-1]
    result, strides = finish(tmp_path)
    assert_identical(result, unbroken)
    assert strides == finish(None)[1] - 4


@pytest.mark.parametrize("fault", ["cut short", "flipped", "empty", "another port"])
def test_a_damaged_or_unfitting_checkpoint_is_ignored(fault, unbroken, tmp_path):
    stop_after(9, tmp_path, port=int(fault == "another port"))
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x40 * (fault == "flipped")
    path.write_bytes(content[: {"cut short": len(content) // 2, "empty": 0}.get(fault)])
    assert_identical(finish(tmp_path)[0], unbroken)


def test_a_checkpoint_that_cannot_be_written_fails_clearly(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SolveError, match="could not write its checkpoint"):
        fdtd.run_port(*medley(), 0, checkpoint=tmp_path / "file" / "folder", should_stop=lambda: True)


def test_divergence_fails(monkeypatch):
    monkeypatch.setattr(run, "courant_number", lambda *_: 0.6)
    with pytest.raises(SolveError, match="diverged"):
        fdtd.run_port(*medley(), 0)


def test_the_step_limit_fails():
    structure, frequencies, settings = medley()
    with pytest.raises(SolveError, match="max_steps"):
        fdtd.run_port(structure, frequencies, replace(settings, max_steps=100), 0)


def test_combine_takes_runs_from_files_in_any_order(unbroken, tmp_path):
    structure, frequencies, settings = medley()
    other = fdtd.run_port(structure, frequencies, settings, 1)
    np.savez(tmp_path / "run.npz", **other)
    with np.load(tmp_path / "run.npz") as stored:
        arrays = fdtd.combine(frequencies, [stored, unbroken])
    for f, array in enumerate(arrays):
        for result in (unbroken, other):
            np.testing.assert_allclose(array.impedance @ result["currents"][f], result["voltages"][f], rtol=1e-9)
    with pytest.raises(InputError, match="one run for each port"):
        fdtd.combine(frequencies, [other])
    with pytest.raises(InputError, match="frequencies"):
        fdtd.combine([1e9, 2e9], [unbroken, other])
