"""Comparison and calibration, on surveys that are made up from a known building."""

import copy
import json
import math
import re
import tomllib

import numpy as np
import pytest
from floors import run

import hpcmimo
from hpcmimo.cli import main
from hpcmimo.formats.survey import Survey
from hpcmimo.formats.toml import toml_text
from hpcmimo.planner.survey.comparison import comparison
from hpcmimo.planner.survey.parameters import Parameters
from hpcmimo.planner.survey.site import Site

pytestmark = pytest.mark.filterwarnings("ignore::hpcmimo.ModelWarning")
POSITIONS = {"West": [1.5, 1.2, 2.2], "Middle": [6.2, 4.6, 2.2], "East": [14.3, 1.6, 2.2], "Spare": [10, 3, 2.2]}
POINTS = np.array([(x, y, 1.2) for x in np.arange(0.7, 16, 1.33) for y in np.arange(0.6, 6, 1.2)])
TRUTH = {"brick: conductivity": 0.07, "wood: conductivity": 0.12, "clutter: absorption": 0.2, "brick: roughness": 0.5}
OFFSET, NOISE, FLOOR = -12.0, 1.5, -78


def building(brick=0.03, wood=0.05, roughness=0.0, absorption=0.0):
    """Four rooms in a row, with two kinds of wall between them."""
    outline = [[0, 0], [16, 0], [16, 6], [0, 6]]
    kinds = {"brick_150mm": (0.15, 3.9, brick), "wood_60mm": (0.06, 2.0, wood), "slab": (0.2, 5.2, 0.09)}
    walls = [(4, "brick_150mm"), (8, "wood_60mm"), (12, "brick_150mm")]
    return {
        "height": 2.8,
        "floor": "slab",
        "ceiling": "slab",
        "outline": outline,
        "clutter": {"absorption": absorption, "scattering": 0.05},
        "walls": [{"points": [*outline, outline[0]], "material": "brick_150mm"}]
        + [{"points": [[x, 0], [x, 6]], "material": material} for x, material in walls],
        "materials": {
            name: {"layers": [{"thickness": d, "permittivity": e, "conductivity": s}], "scattering": roughness}
            for name, (d, e, s) in kinds.items()
        },
    }


def job_tables(scene, accuracy_db=1.0, names=tuple(POSITIONS)):
    return {
        "sweep": {"frequency": "2.44 GHz"},
        "tx": [{"name": name, "position": POSITIONS[name], "antenna": {"kind": "ideal"}} for name in names],
        "rx": {"points": POINTS.tolist(), "antenna": {"kind": "ideal"}},
        "channel": {"model": "radio-map", "scene": scene, "accuracy_db": accuracy_db},
        "capacity": {"tx_power": "10 dBm", "bandwidth": "20 MHz", "noise_figure": "7 dB"},
    }


def write_survey(path, levels, points=POINTS):
    """With a column for each transmitter."""
    header = ",".join(["x", "y", "z", *list(POSITIONS)[: len(levels)]])
    np.savetxt(path, np.column_stack([points, levels.T]), "%.3f", ",", header=header, comments="")
    return path


@pytest.fixture(scope="module")
def true_map(tmp_path_factory):
    """The store of the true building, and its (3, points) levels in dBm."""
    store, tables = tmp_path_factory.mktemp("truth") / "truth.zarr", job_tables(building(0.07, 0.12, 0.5, 0.2), 0.7)
    result = run(tables | {"tx": tables["tx"][:3]}, store, {"sweep.seed": 5})
    return store, result.path_gain_db.transpose("transmitter", "point").values + 10


@pytest.mark.slow
def test_a_calibration_recovers_the_building(true_map, tmp_path):
    """The readings have noise, an offset and outliers, and the weak ones stand at the receiver's floor."""
    random, exact = np.random.default_rng(1), true_map[1] + OFFSET
    levels = exact + random.normal(0, NOISE, exact.shape) + 20 * (random.random(exact.shape) < 0.03)
    assert 0.15 < np.mean(levels < FLOOR) < 0.5
    survey = write_survey(tmp_path / "survey.csv", np.maximum(levels, FLOOR))
    result = hpcmimo.calibrate(
        job_tables(building(), 0.75), survey, tmp_path / "new.toml", backend="serial", quiet=True
    )
    for name, truth in (TRUTH | {"offset of all links": OFFSET}).items():
        found = result.parameters.sel(parameter=name)
        assert abs(found.fitted - truth) < 2.5 * found.uncertainty, name
    # The walls are known well enough to tell them from those of the job.
    for name in ("brick: conductivity", "wood: conductivity"):
        found = result.parameters.sel(parameter=name)
        assert found.informed and abs(found.given - TRUTH[name]) > 2 * found.uncertainty
    # A transmitter that was left out is predicted more exactly than it was measured.
    errors = (x.levelled.values - exact.ravel() for x in (result.before, result.after))
    before, after = (np.std(error[exact.ravel() > FLOOR]) for error in errors)
    assert result.improved and after < NOISE < before / 2

    # A run of the written job, which shares no ray with the fit, gives the true levels, also those below the floor.
    new = tomllib.loads((tmp_path / "new.toml").read_text())
    assert [tx["name"] for tx in new["tx"]] == list(POSITIONS) and "power" not in new["tx"][3]
    write_survey(survey, exact)
    again = hpcmimo.compare(new, survey, backend="serial", quiet=True)
    assert abs(again.bias) < 0.7 and again.rms < 1.3


def test_a_comparison_in_free_space_gives_the_formula_of_friis(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    offsets = POINTS - np.array(list(POSITIONS.values()))[:2, None]
    distance = np.linalg.norm(offsets, axis=2)
    gain = 1.5 * (1 - (offsets[..., 2] / distance) ** 2)  # of a short upright dipole
    write_survey("survey.csv", 10 + 20 * np.log10(gain * 0.299792458 / 2.44 / (4 * math.pi * distance)) - 4)
    (tmp_path / "job.toml").write_text(toml_text(job_tables(None) | {"channel": {"model": "rays"}}))
    assert main(["compare", "job.toml", "survey.csv", "--backend", "serial"]) == 0
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert rows["all"][:5] == ["120", "4.0", "4.0", "1.00", "0.0"] and rows["Middle"][0] == "60" and "East" not in rows
    assert (tmp_path / "job.survey.png").exists() and (tmp_path / "job.survey-errors.png").exists()


@pytest.mark.slow
def test_the_report_shows_a_survey(true_map, tmp_path):
    survey, page = write_survey(tmp_path / "survey.csv", true_map[1] - 7), tmp_path / "page.html"
    assert main(["report", str(true_map[0]), "--survey", str(survey), "-o", str(page)]) == 0
    assert '<th scope="row">all</th><td>180</td><td>7.0</td><td>7.0</td><td>1.00</td>' in page.read_text()


def compared(tables, levels, gains, points=POINTS):
    count = len(levels)
    survey = Survey("rssi_dbm", np.tile(points, (count, 1)), np.repeat(range(count), len(points)), levels.ravel())
    return comparison(Site.of(hpcmimo.Job(tables)), survey, gains.ravel())


def multi_wall(positions=None, points=POINTS):
    """The levels of that model, and the numbers of walls."""
    positions = np.array(positions or list(POSITIONS.values()))[:, None]
    walls = abs(points[:, 0] // 4 - positions[..., 0] // 4)
    return -30 - 25 * np.log10(np.linalg.norm(points - positions, axis=2)) - 4 * walls, walls


def test_the_empirical_models_are_scored_on_other_transmitters():
    levels, walls = multi_wall()
    result = compared(job_tables(building()), levels, levels)
    assert (result.walls == walls.ravel()).all() and result.rms_multi_wall < 1e-9 < 1 < result.rms_log_distance
    assert json.loads(result.warnings) == []
    result = compared(job_tables(building()), levels + np.array([[6], [0], [0], [0]]), levels)
    assert np.allclose(result.multi_wall[: len(POINTS)], np.maximum(levels[0], result.measured.min().item()))


@pytest.mark.parametrize(
    ("position", "message"),
    [
        ([9.5, 5, 2.2], '"West" may have a wrong position or name: its readings point to a place near [2.0, '),
        (
            [4.03, 1.2, 2.2],
            "inside a wall, which can put its predictions 20 dB out. The nearest free place on the side",
        ),
        ([2.5, 3.1, 2.2], "inside a column"),
    ],
)
def test_a_misplaced_transmitter_is_named(position, message):
    tables, (levels, _) = copy.deepcopy(job_tables(building())), multi_wall()
    column = [[2.3, 2.7], [2.9, 2.7], [2.9, 3.3], [2.3, 3.3], [2.3, 2.7]]
    tables["channel"]["scene"]["walls"].append({"points": column, "material": "slab"})
    tables["tx"][0]["position"] = position
    (warning,) = json.loads(compared(tables, levels, multi_wall([tx["position"] for tx in tables["tx"]])[0]).warnings)
    assert '"West"' in warning and message in warning
    assert "inside a wall" not in warning or re.search(r"\[3\.8[23], 1\.[12]\d, 2\.2]", warning)


def test_a_weak_transmitter_beside_a_wall_may_be_behind_it():
    tables = job_tables(building())
    tables["tx"][0]["position"] = [3.8, 1.2, 2.2]
    gains = multi_wall([tx["position"] for tx in tables["tx"]])[0]
    for number, name in ((0, "West"), (3, "Spare")):
        (warning,) = json.loads(compared(tables, gains - 15 * np.eye(4)[:, [number]], gains).warnings)
        assert f'"{name}" is heard 15 dB weaker' in warning
        assert ("other side of the wall" in warning) == (name == "West")


def test_partitions_and_thick_walls_are_fitted_apart():
    scene = building()
    scene["materials"]["brick_300mm"] = {"layers": [{"thickness": 0.3, "itu": "brick"}]}
    scene["walls"][0]["material"] = "brick_300mm"
    assert list(Parameters(hpcmimo.Job(job_tables(scene)), 2.44e9).classes) == [
        "thin brick",
        "wood",
        "slab",
        "thick brick",
    ]


def test_coordinates_that_do_not_fit_the_plan_are_found(tmp_path):
    tables, (levels, _) = job_tables(building()), multi_wall()
    mirrored = POINTS * [-1, 1, 1] + [16, 0, 0]
    (warning,) = json.loads(compared(tables, levels, multi_wall(points=mirrored)[0], mirrored).warnings)
    assert "do not fit the plan" in warning and "x mirrored" in warning
    site, path = Site.of(hpcmimo.Job(tables)), tmp_path / "survey.csv"
    with pytest.warns(hpcmimo.ModelWarning, match="do not fit the plan: 40% of its links end outside"):
        site.read(write_survey(path, levels, POINTS + np.array([0, 2.5, 0])), (1, 1))
    with pytest.raises(hpcmimo.InputError, match="do not fit the plan"):
        hpcmimo.compare(tables, write_survey(path, levels, POINTS * 1000))
    with pytest.raises(hpcmimo.InputError, match=r"too few readings\. It has 8 links"):
        hpcmimo.calibrate(tables, write_survey(path, levels[:, :2], POINTS[:2]))


def test_the_storeys_of_a_building_are_calibrated_too(tmp_path):
    (tmp_path / "plan.toml").write_text(toml_text(building()))
    scene = {"storeys": [{"name": name, "scene": "plan.toml"} for name in ("ground", "first")]}
    parameters = Parameters(hpcmimo.Job(job_tables(scene), folder=tmp_path), 2.44e9)
    assert list(parameters.classes) == ["brick", "wood", "slab"]
    values = np.array([math.log(2), 0, 0.3, 0, 0, 0.3, 0, 0, 0.3, 0.1, 0.2])
    new = hpcmimo.Job(job_tables(parameters.scene(values, 6))).case().channel.building
    assert {(x.material.layers[0].conductivity, x.material.scattering) for x in new.walls} == {(0.06, 0.3), (0.05, 0.3)}
    assert {(x.absorption, x.scattering) for x in new.clutter} == {(0.1, 0.2)}
