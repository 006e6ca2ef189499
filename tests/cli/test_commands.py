"""The commands as a user types them."""

import itertools
import re
import subprocess
import sys

import numpy as np
import pytest
import skrf
from floors import JOBS
from matplotlib.image import imread

import hpcmimo
from hpcmimo.cli import main

pytestmark = pytest.mark.filterwarnings("default::hpcmimo.ModelWarning")
MAP = [str(JOBS / "floor-map.toml"), "--set", "channel.max_interactions=3"]
COARSE = ["--set", "rx.grid={x={start=0.5, stop=14.5, step=1}, y={start=0.5, stop=39.5, step=3}, z=1.2}"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def texts(svg):
    return re.findall(r"<!-- (.*?) -->", svg.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_a_map_is_summed_up_and_drawn_from_its_store_alone(tmp_path, capsys):
    assert main(["run", *MAP, *COARSE]) == 0
    result, printed = hpcmimo.open("floor-map.zarr"), capsys.readouterr()
    assert f"{result.capacity.values.mean():.3f}" in printed.out
    assert f"{np.count_nonzero(result.model_warning & 2)} of 210 links have an antenna within" in printed.err
    pixels = imread(printed.out.split("Picture: ")[1].strip())[..., :3]
    assert (abs(pixels - [1, 0, 0]).max(axis=-1) < 0.01).sum() > 50  # the transmitter's star
    assert main(["plot", "floor-map.zarr", "-o", "map.svg", "--variable", "delay_spread"]) == 0
    assert {"x (m)", "y (m)", "RMS delay spread (ns)", "wall", "transmitter"} <= set(texts(tmp_path / "map.svg"))
    assert main(["plot", "floor-map.zarr", "-o", "cdf.pdf", "--kind", "cdf"]) == 0
    assert (tmp_path / "cdf.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_every_variable_can_be_drawn_in_every_kind(tmp_path):
    sweep = ["--set", "sweep.turn=[0, 90]", "--set", "rx.yaw=$turn", "--set", "output.extra=channel"]
    assert main(["run", *MAP, *COARSE, *sweep, "-o", "s"]) == 0
    for (variable, data), kind in zip(hpcmimo.open("s").items(), itertools.cycle(["map", "curve", "cdf"])):
        assert main(["plot", "s", "--variable", variable, "--kind", kind, "-o", "p.svg"]) == 0
        assert any(data.long_name in text for text in texts(tmp_path / "p.svg"))


def test_trials_give_a_curve_with_its_interval_and_a_cdf_at_a_chosen_value(tmp_path, capsys):
    assert main(["run", str(JOBS / "waterfilling-gain.toml"), "-o", "s", "--set", "sweep.trials=200"]) == 0
    assert "10% outage" in capsys.readouterr().out
    assert (
        main(["plot", "s", "-o", "curve.svg"])
        == main(["plot", "s", "-o", "cdf.svg", "--at", "snr_db=5 dB", "--at", "n=3"])
        == 0
    )
    assert {"SNR (dB)", "n = 4", "mean over trials, with its 95% confidence interval"} <= set(
        texts(tmp_path / "curve.svg")
    )
    assert {"cumulative probability", "n = 3, SNR = 5 dB"} <= set(texts(tmp_path / "cdf.svg"))
    for wrong in (
        ["--at", "snr_db=90"],
        ["--at", "snr=5"],
        ["--kind", "map"],
        ["--variable", "capcity"],
        ["-o", "a.doc"],
    ):
        assert main(["plot", "s", *wrong]) == 2


def test_paths_lists_the_direct_ray_with_friis_s_gain(tmp_path, capsys):
    ideal = ["--set", 'tx.antenna={kind="ideal"}', "--set", 'rx.antenna={kind="ideal"}']
    assert main(["paths", *MAP, *ideal, "--at", "7.47,30.8,2", "--top", "5", "-o", "p.svg"]) == 0
    rows = capsys.readouterr().out.splitlines()
    friis = 20 * np.log10(1.5 * 299_792_458 / 2.45e9 / (4 * np.pi * 4))
    assert list(map(float, rows[2].removesuffix("direct").split())) == [round(friis, 2), 13.343, 4, -90, 0, 90, 0]
    assert len(rows) == 8
    assert "delay (ns)" in texts(tmp_path / "p.svg")


def test_antenna_writes_the_impedances_that_it_prints(capsys):
    assert main(["antenna", *MAP, "--side", "tx"]) == 0
    network, printed = skrf.Network("floor-map.tx.s2p"), capsys.readouterr().out
    assert f"{network.z[0, 0, 1]:.2f}" in printed
    assert f"{network.s_db[0, 0, 1]:.2f}" in printed


def test_check_estimates_and_draws_but_writes_no_store(tmp_path, capsys):
    assert main(["check", *MAP, "--draw", "-o", "setup.svg"]) == 0
    assert re.search(r"400 y × 150 x.*solves +1,.*tiles.*memory.*store.*time", capsys.readouterr().out, re.DOTALL)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["setup.materials.svg", "setup.svg"]
    assert {"drywall", "slab", "|R|, TE"} <= set(texts(tmp_path / "setup.materials.svg"))


def test_an_example_is_copied_with_its_files_but_never_over_other_work(tmp_path, capsys):
    assert main(["example"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(list(JOBS.glob("*.toml")))
    assert main(["example", "card-floor", "-o", "mine"]) == 0
    assert hpcmimo.Job.load("mine/card-floor.toml").case().rx_antenna.port_count == 2
    (tmp_path / "mine/scenes/nine-rooms.toml").write_text("height = 2")
    assert main(["example", "floor-map", "-o", "mine"]) == 2
    assert not (tmp_path / "mine/floor-map.toml").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", *MAP, "--set", "tx.antenna.lenght=1"], r'floor-map\.toml: tx\.antenna\.lenght: .*"length"'),
        (["run", "absent.toml"], "absent.toml: no such file"),
        (["run", *MAP, "--wrokers", "2"], "--wrokers"),
        (["paths", *MAP, "--at", "1,2"], "X,Y,Z"),
        (["status", "."], "not an hpcmimo store"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback_and_writes_nothing(arguments, message, tmp_path):
    done = subprocess.run([sys.executable, "-m", "hpcmimo", *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert re.search(message, done.stderr)
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_help_loads_no_numerical_library():
    code = "import sys; from hpcmimo.cli import main; main(['--help']); sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0
    assert "check" in done.stdout
