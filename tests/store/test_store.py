"""Stores: what plain readers see, what is never touched, and what a rerun mends."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cluster.harness import ROOM, SCENE, TRIALS, assert_same, contents, stamps

import hpcmimo
from hpcmimo.cli import main
from hpcmimo.store.ledger import partial_name


def run(bench, store=None, **options):
    return hpcmimo.run(bench.job, store or bench.store, backend="serial", quiet=True, **options)


@pytest.mark.slow
def test_plain_xarray_opens_a_store_without_a_warning_and_without_hpcmimo(bench, room):
    program = (
        "import sys; sys.modules['hpcmimo'] = None; import xarray\n"
        "for options in {}, {'consolidated': False}:\n"
        "    result = xarray.open_zarr(sys.argv[1], **options).load()\n"
        "    print(result.capacity.dims, result.capacity.units, result.x.units, int(result.capacity.isnull().sum()))"
    )
    output = bench.start(sys.executable, "-W", "error", "-c", program, room, faults=False).finish()
    assert output == "('d', 'frequency', 'snr_db', 'y', 'x') bit/s/Hz m 0\n" * 2


def test_a_store_of_format_1_opens_verifies_and_resumes(bench, capsys):
    """The archive was written by the first release. It must never be made anew."""
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), bench.store)
    assert main(["status", str(bench.store), "--verify"]) == 0
    assert "2 done, 0 failed, 2 missing" in capsys.readouterr().out
    old = hpcmimo.open(bench.store).load()
    assert old.capacity.isnull().mean() == 0.5
    result = hpcmimo.run(json.loads(old.attrs["job"]), bench.store, backend="serial", quiet=True)
    xr.testing.assert_equal(result.capacity.where(old.capacity.notnull()), old.capacity)
    xr.testing.assert_allclose(result.capacity, hpcmimo.run(json.loads(old.attrs["job"]), quiet=True).capacity)


def test_values_do_not_depend_on_the_tiling(bench, room):
    whole = run(bench)
    assert len(bench.done()) == 1
    xr.testing.assert_identical(whole, hpcmimo.open(room))


def test_a_finished_store_is_not_written_again(bench, room):
    shutil.copytree(room, bench.store)
    before = stamps(bench.store)
    run(bench)
    assert stamps(bench.store) == before


def test_comments_formatting_and_units_are_no_change(bench, room):
    shutil.copytree(room, bench.store)
    before = stamps(bench.store)
    bench.job.write_text("# A remark\n" + ROOM.replace(" = ", "   =  ").replace('"2.45 GHz"', '"2450 MHz"'))
    (bench.folder / "scene.toml").write_text(SCENE + "\n\n# Another\n")
    run(bench)
    assert stamps(bench.store) == before


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("job.toml", "max_interactions = 2", "max_interactions = 3", "channel.max_interactions: 2 → 3"),
        ("job.toml", "0.35", "0.36", "sweep.d"),
        ("scene.toml", "4-0.3j", "5-0.3j", "(?s)scene.toml changed.*permittivity"),
    ],
)
def test_a_changed_job_is_refused_with_what_changed(bench, room, file, old, new, named):
    shutil.copytree(room, bench.store)
    before = stamps(bench.store)
    (bench.folder / file).write_text((bench.folder / file).read_text().replace(old, new))
    with pytest.raises(hpcmimo.InputError, match=named):
        run(bench)
    assert stamps(bench.store) == before


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("inside", ["", "notes.txt", "zarr.json", "ledger/manifest.json", ".hidden"])
def test_what_is_no_store_is_never_touched(bench, trials, inside, overwrite):
    (bench.store / inside).parent.mkdir(parents=True, exist_ok=True)
    (bench.store / inside).write_text('{"zarr_format": 3}')
    before = stamps(bench.folder)
    with pytest.raises(hpcmimo.InputError, match="not an hpcmimo store"):
        run(bench, overwrite=overwrite)
    assert stamps(bench.folder) == before


def test_a_path_that_cannot_be_written_is_bad_input(bench, trials):
    with pytest.raises(hpcmimo.InputError, match="cannot be written"):
        run(bench, bench.job / "store.zarr")


def test_overwrite_replaces_a_store_whole_and_in_place(bench, room, trials):
    shutil.copytree(room, bench.folder / "real")
    bench.store.symlink_to(bench.folder / "real")
    run(bench, overwrite=True)
    run(bench, bench.folder / "fresh")
    assert_same(bench.folder / "real", bench.folder / "fresh")


def test_overwrite_spares_the_store_if_the_job_is_bad_or_lies_inside(bench, trials):
    shutil.copytree(trials, bench.store)
    inside = bench.job.rename(bench.store / "job.toml")
    before = stamps(bench.store)
    with pytest.raises(hpcmimo.InputError, match="lies inside"):
        hpcmimo.run(inside, bench.store, overwrite=True)
    bench.job.write_text(TRIALS.replace("600", "10_000_000_000_000"))
    with pytest.raises(hpcmimo.InputError):
        run(bench, overwrite=True)
    assert stamps(bench.store) == before


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.slow
def test_a_run_can_end_between_any_two_steps_of_making_a_store(bench, trials, monkeypatch, overwrite):
    """A copy of the folder before each rename or removal is what a kill at that moment leaves."""
    run(bench, bench.folder / "fresh")
    if overwrite:
        shutil.copytree(bench.folder / "fresh", bench.store)
    states = []

    def copying(step):
        def copy_first(*arguments, **options):
            states.append(shutil.copytree(bench.store, bench.folder / f"state-{len(states)}"))
            return step(*arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        for owner, name in ((Path, "replace"), (Path, "rename"), (shutil, "rmtree")):
            patch.setattr(owner, name, copying(getattr(owner, name)))
        run(bench, overwrite=overwrite)
    assert len(states) > 20
    for state in states:
        run(bench, state)
        assert_same(state, bench.folder / "fresh")


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [flip, Path.unlink, lambda path: path.write_bytes(b"")], ids=["flip", "delete", "cut"])
@pytest.mark.parametrize(
    "pattern",
    ["capacity/c.*", "ledger/solves/*", "zarr.json", "x/c.0", "ledger/manifest.json", "ledger/done/layout.json"],
)
def test_damage_is_named_and_repaired(bench, room, capsys, pattern, harm):
    shutil.copytree(room, bench.store)
    victim = max(bench.store.glob(pattern))
    harm(victim)
    assert main(["status", str(bench.store), "--verify"]) == 1
    output = capsys.readouterr().out
    assert "damaged: " in output
    assert str(victim.relative_to(bench.store)) in output or (harm is flip and "done" in pattern)
    before = stamps(bench.store, "ledger/done/*-*")
    run(bench)
    assert len(before.items() - stamps(bench.store).items()) == pattern.endswith("*")
    assert_same(bench.store, room)


def test_a_plain_reader_notices_a_damaged_chunk(bench, trials):
    shutil.copytree(trials, bench.store)
    flip(max(bench.store.glob("capacity/c.*")))
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(bench.store, chunks=None).capacity.load()


def test_chunks_without_a_record_are_no_proof(bench, trials):
    shutil.copytree(trials, bench.store)
    (bench.store / "ledger/done/tile-0.json").unlink()
    shutil.copy(bench.store / "capacity/c.0.1", bench.store / "capacity/c.0.0")
    (bench.store / "capacity" / partial_name()).touch()
    bench.assert_resumes_to(trials)


def test_a_newer_format_is_refused(bench, trials):
    shutil.copytree(trials, bench.store)
    for path in bench.store.glob("ledger/manifest*"):
        path.write_text(path.read_text().replace('"hpcmimo_format": 1', '"hpcmimo_format": 2'))
    before = contents(bench.store)
    for use in (hpcmimo.open, lambda store: run(bench)):
        with pytest.raises(hpcmimo.InputError, match="newer hpcmimo"):
            use(bench.store)
    assert contents(bench.store) == before


@pytest.mark.slow
def test_status_and_reading_are_safe_during_a_run(bench, trials, capsys):
    bench.inject("hold", 5)
    process = bench.run_on("serial")
    bench.holding(process, 1)
    before = stamps(bench.store)
    assert main(["status", str(bench.store), "--verify"]) == 0
    assert re.search(
        r"running\ntiles: 5 done, 0 failed, \d+ missing.*rate: .* left", capsys.readouterr().out, re.DOTALL
    )
    part, whole = hpcmimo.open(bench.store).capacity.values, hpcmimo.open(trials).capacity.values
    assert 0 < np.isnan(part).mean() < 1 and ((part == whole) | np.isnan(part)).all()
    assert stamps(bench.store) == before
    bench.lift("hold")
    process.finish()
    assert main(["status", str(bench.store)]) == 0
    assert ": complete" in capsys.readouterr().out
