"""hpcmimo place, on a row of three rooms between metal walls."""

import itertools
import re
import tomllib
from pathlib import Path

import pytest

import hpcmimo
from hpcmimo.cli import main

JOB = """
[sweep]
frequency = "2.45 GHz"

[[tx]]
position = [1, 1, 2]
power = "-10 dBm"
antenna = { kind = "ideal", count = 2, spacing = "6 cm" }

[[tx]]
name = "AP 1"
position = [14, 2, 2.5]
antenna = { kind = "ideal" }

[rx]
grid = { x = { start = 0.5, step = 1, count = 16 }, y = [0.5, 1.5, 2.5, 3.5], z = 1 }
antenna = { kind = "ideal" }

[channel]
model = "radio-map"
scene = "rooms.toml"
accuracy_db = 2

[capacity]
tx_power = "-10 dBm"
bandwidth = "20 MHz"
noise_figure = 7
standard = "802.11ax"
target_rate = "60 Mbit/s"

[place]
candidates = [[2, 2, 2.7], [6, 2, 2.7], [9, 2, 2.7], [14, 2, 2.7]]
"""
SCENE = """
height = 3
walls = [{ material = "pec", points = [[7, -9], [7, 13]] }, { material = "pec", points = [[12, -9], [12, 13]] }]
rooms = [
  { name = "large", points = [[0, 0], [7, 0], [7, 4], [0, 4]] },
  { name = "medium", points = [[7, 0], [12, 0], [12, 4], [7, 4]] },
  { name = "small", points = [[12, 0], [16, 0], [16, 4], [12, 4]] },
]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("place")
    (path / "job.toml").write_text(JOB)
    (path / "rooms.toml").write_text(SCENE)
    return path


@pytest.fixture
def place(folder, monkeypatch, capsys):
    """Run the command, and give the new job's transmitters and all that was printed."""
    monkeypatch.chdir(folder)

    def run(*options, output="out/new.toml", status=0):
        assert main(["place", "job.toml", "-o", output, "--backend", "serial", *options]) == status
        placed = tomllib.loads(Path(output).read_text())["tx"] if status == 0 else []
        return placed if isinstance(placed, list) else [placed], "".join(capsys.readouterr())

    return run


def rooms_of(transmitters):
    return ["large" if x < 7 else "medium" if x < 12 else "small" for x, _, _ in (t["position"] for t in transmitters)]


@pytest.mark.slow
def test_the_written_job_is_the_best_of_all_and_its_store_is_complete(place, capsys):
    placed, said = place("--count", "2", "--channels", "1,11", output="out/two.toml")
    assert rooms_of(placed) == ["large", "medium"]
    assert {(tx["power"], tx["antenna"]["count"]) for tx in placed} == {("-10 dBm", 2)}
    assert {tx["channel"] for tx in placed} == {1, 11}
    assert "Rooms that fail, with the share that is covered: small (0.0%)." in said
    job = tomllib.loads(JOB)
    job["tx"] = [job["tx"][0] | {"position": spot} for spot in job["place"]["candidates"]]
    with pytest.warns(hpcmimo.ModelWarning, match="reached by no path"):
        every = hpcmimo.run(job, backend="serial", quiet=True)

    def share(result):
        return float((hpcmimo.planning(result)["phy_rate"] >= 60).mean())

    best = max(share(every.isel(transmitter=list(pair))) for pair in itertools.combinations(range(4), 2))
    assert share(hpcmimo.open("out/two.zarr")) == best == 12 / 16
    assert re.search(r"\n +2 +75.0% +75.0%\n +3 +100.0%\n", said)
    assert Path("out/two.png").exists()
    assert main(["run", "out/two.toml", "-o", "out/two.zarr", "--backend", "serial"]) == 0
    assert "Resuming" in capsys.readouterr().err


@pytest.mark.slow
def test_a_coverage_takes_the_fewest_keeps_the_fixed_and_maps_the_candidates_once(place):
    place("--count", "1")
    stores = set(Path("out/job.place").glob("candidates-*"))
    placed, said = place("--coverage", "0.9", "--set", "tx[1].fixed=true")
    assert (rooms_of(placed), [tx["name"] for tx in placed]) == (["small", "large", "medium"], ["AP 1", "AP 2", "AP 3"])
    assert placed[0] == tomllib.loads(JOB)["tx"][1] | {"fixed": True}
    assert len(set(Path("out/job.place").glob("candidates-*")) - stores) == 1  # that of the fixed one
    assert "cannot be reached" not in said


def test_weights_move_the_access_point(place):
    assert rooms_of(place("--count", "1", "--set", "place.weights.Small=3")[0]) == ["small"]


@pytest.mark.slow
def test_a_coverage_out_of_reach_gets_the_best_share_and_the_rooms_that_fail(place):
    placed, said = place("--coverage", "0.95", "--set", 'place.areas=["large", "small"]')
    assert rooms_of(placed) == ["large", "small"]
    assert "95.0% cannot be reached: the best share is 68.8%" in said
    assert "covered: medium (0.0%)." in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "either --count"),
        ("--count 0", "at least 1"),
        ("--coverage 95", "such as 0.95"),
        ("--count 5", "4 candidates for 5 access points"),
        ("--count 1 --target 200Mbit/s", "above 143.4 Mbit/s"),
        ("--count 1 --channels 1,36", "place.channels: 36 lies at 5.18 GHz"),
        ("--count 1 --set place.weights.smal=2", 'Did you mean "small"'),
        ("--count 1 --set place.areas=[[0,9],[1,9],[1,10]]", "no place for an access point"),
        ("--count 1 --set sweep.frequency=[2.4e9,5e9]", "placed for one case"),
        ("--count 1 --set place.hight=2", 'Did you mean "height"'),
    ],
)
def test_bad_input_writes_nothing(place, options, message):
    assert message in place(*options.split(), output="bad/new.toml", status=2)[1]
    assert not Path("bad").exists()


def test_the_job_itself_is_not_replaced(place):
    assert "Choose another name" in place("--count", "1", output="job.toml", status=2)[1]
    assert Path("job.toml").read_text() == JOB
