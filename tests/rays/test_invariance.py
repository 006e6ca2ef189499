"""What must not change a channel, and the places where a ray tracer usually goes wrong."""

import itertools
import math

import numpy as np
import pytest
from floors import DIPOLE_PAIR, nine_rooms, run, tables

from hpcmimo.sweep.flags import TRUNCATED

WAVELENGTH = 299_792_458 / 2.45e9
ONE = {"kind": "ideal"}
SPOTS = [(3.1, 21.7, 1.2), (7.47, 12, 2), (12, 36, 2.5), (7.47, 34.8, 1)]
BRICK = {"brick": {"layers": [{"thickness": 0.01, "permittivity": "7-0.1j"}, {"thickness": 0.1, "itu": "brick"}]}}


def floor(scene, **channel):
    return run(tables(rx=SPOTS, scene=scene, max_interactions=5, **channel))


def assert_same(one, other, tolerance=1e-9):
    np.testing.assert_array_equal(one.path_count, other.path_count)
    np.testing.assert_allclose(one.channel, other.channel, rtol=0, atol=tolerance * float(abs(one.channel).max()))


@pytest.mark.parametrize("spot", SPOTS[:3])
def test_swapping_the_ends_transposes_the_channel(spot):
    scene = nine_rooms()
    scene["materials"]["drywall"] = BRICK["brick"]
    job = tables(scene=scene, max_interactions=5)
    one = {"position": (7.47, 34.8, 2), "antenna": DIPOLE_PAIR, "yaw": 20, "roll": 50, "impedance": ["60-9j", 40]}
    other = {"position": spot, "antenna": DIPOLE_PAIR | {"count": 3, "spacing": 0.02}, "pitch": 70, "impedance": 75}
    there, back = (run(job | {"tx": tx, "rx": rx}) for tx, rx in ((one, other), (other, one)))
    assert there.path_count == back.path_count > 20
    np.testing.assert_allclose(there.channel[0], back.channel[0].T, rtol=1e-6)


def test_splitting_reversing_reordering_and_repeating_walls_changes_nothing():
    scene, rng = nine_rooms(), np.random.default_rng(0)
    pieces = []
    for wall in scene["walls"]:
        low, high = wall.get("z", (0, 3))
        for a, b in itertools.pairwise(np.array(wall["points"], float)):
            middle, level = a + rng.uniform(0.1, 0.9) * (b - a), rng.uniform(low, high)
            parts = [([middle, a], [low, high]), ([middle, b], [low, level]), ([b, middle], [level, high])]
            pieces += [wall | {"points": points, "z": z} for points, z in parts]
    shuffled = [pieces[i] for i in rng.permutation(len(pieces))] + pieces[:9]
    assert_same(floor(scene), floor(scene | {"walls": shuffled}))


def test_turning_and_moving_the_whole_scene_changes_nothing():
    scene, angle = nine_rooms(), math.radians(33)
    turn, shift = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]), [5e5, 54e5]

    def moved(point):
        return [*(np.array(point[:2]) @ turn + shift), *point[2:]]

    walls = [wall | {"points": [moved(point) for point in wall["points"]]} for wall in scene["walls"]]
    spots = [(3.13, 21.71, 1.2), (7.91, 12.37, 2.03), (12.09, 36.2, 2.51)]
    job = tables(moved((7.47, 34.8, 2)), list(map(moved, spots)), scene=scene | {"walls": walls}, max_interactions=5)
    turned = run(job, overrides={"tx.yaw": 33, "rx.yaw": 33})
    assert_same(run(tables(rx=spots, scene=scene, max_interactions=5)), turned, 1e-5)


def test_a_wall_of_air_changes_nothing():
    scene = nine_rooms()
    airy = nine_rooms()
    airy["materials"]["air"] = {"layers": [{"thickness": 0.3, "permittivity": 1}]}
    airy["walls"].append({"material": "air", "points": [[1, 1], [14, 39]]})
    assert_same(floor(scene), floor(airy))


def test_a_wall_of_nearly_air_nearly_changes_nothing():
    scene = {"height": 9, "walls": [{"material": "thin", "points": [[1, -9], [3, 9]]}]}
    scene["materials"] = {"thin": {"layers": [{"thickness": 0.3, "permittivity": 1 + 1e-9}]}}
    ends = (0, 0, 1), [(5, 2, 3)]
    assert_same(run(tables(*ends)), run(tables(*ends, scene=scene, max_interactions=1)), 1e-7)


ARMS = {
    "straight": [(1, 0), (-1, 0)],
    "L": [(1, 0), (0, 1)],
    "T": [(1, 0), (-1, 0), (0, 1)],
    "X": [(1, 0), (-1, 0), (0, 1), (0, -1)],
    "Y": [(1, 0.3), (-1, 0.4), (0.1, -1)],
}


@pytest.mark.parametrize("joint", ARMS)
@pytest.mark.parametrize("far", [(1, 1), (2, 2), (-1, -1), (-3, -3), (1, -1), (-2, 2)])
@pytest.mark.parametrize("material", ["pec", "brick"])
def test_a_ray_through_a_joint_is_one_that_just_misses_it(joint, far, material):
    """It neither leaks nor counts twice: its paths are those of a receiver a hair's breadth to one side."""
    walls = [{"material": material, "points": [(0, 0), (9 * x, 9 * y)]} for x, y in ARMS[joint]]
    aside = np.array([-far[1], far[0], 0]) * 3e-6
    spots = np.array([*far, 1.5]) + np.outer([0, 1, -1], aside)
    result = run(
        tables((2, 2, 1), spots, ONE, scene={"height": 3, "walls": walls, "materials": BRICK}, max_interactions=4)
    )
    channel, count = result.channel.values.ravel(), result.path_count.values
    assert any(count[0] == count[i] and abs(channel[0] - channel[i]) <= 2e-3 * abs(channel[i]) for i in (1, 2))
    if material == "pec" and far[1] < 0:
        assert count[0] == 0


@pytest.mark.parametrize("order", [1, 4, 9])
def test_a_metal_box_has_the_closed_form_count_even_where_rays_meet_its_corners(order):
    box = {"height": 4, "floor": "pec", "ceiling": "pec"}
    box["walls"] = [{"material": "pec", "points": [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]}]
    spots = [(1, 1, 1), (2, 2, 2), (3, 3, 3), (2, 2, 1), (1, 3, 2), (5, 5, 2), (-2, 2, 2)]
    result = run(tables((2, 2, 2), spots, scene=box, max_interactions=order))
    expected = 1 + sum(4 * n * n + 2 for n in range(1, order + 1))
    assert result.path_count.values.tolist() == [expected] * 5 + [0, 0]
    assert result.capacity.values[5:].tolist() == [0, 0]
    assert np.isneginf(result.path_gain_db[5:]).all()


def test_a_receiver_is_the_same_alone_or_among_thousands():
    spots = np.random.default_rng(2).uniform([0, 0, 0.1], [15, 40, 2.9], (3000, 3))
    job = tables(rx=spots, antenna=DIPOLE_PAIR, scene=nine_rooms(), max_interactions=4, cutoff_db=35)
    crowd = run(job)
    for i in (0, 1234, 2999):
        alone = run(job, overrides={"rx.points": spots[i : i + 1]})
        for name in set(crowd.data_vars) - {"model_warning"}:
            np.testing.assert_array_equal(alone[name][0], crowd[name][i])
        # The check of convergence is a Monte-Carlo estimate, and the second receiver lacks 0.8 dB, near its limit.
        assert int(alone.model_warning[0] ^ crowd.model_warning[i]) in (0, TRUNCATED * (i == 1234))


def test_a_receiver_on_a_wall_or_at_the_transmitter_has_a_value_and_a_flag():
    spots = [(6.2, 22, 1.2), (6.2 + 1e-6, 22, 1.2), (7.47, 34.8, 2), (6.2, 25.7, 0), (3, 22, 1.2)]
    result = run(tables(rx=spots, scene=nine_rooms(), max_interactions=4))
    assert np.isfinite(result.capacity).all()
    assert result.capacity.values[0] == pytest.approx(result.capacity.values[1], abs=0.01)
    assert result.path_gain_db[2] < 0
    assert result.model_warning.values.tolist() == [2, 2, 1, 2, 0]


def test_two_rays_over_a_metal_floor():
    result = run(tables((0, 0, 2), [(0, 8, 1)], ONE, scene={"floor": "pec"}, max_interactions=1))
    lengths = np.hypot(8, [1, 3])
    waves = 1.5j * (8 / lengths) ** 2 * WAVELENGTH / (4 * np.pi * lengths) * np.exp(-2j * np.pi * lengths / WAVELENGTH)
    powers = abs(waves) ** 2
    assert result.channel.item() == pytest.approx(waves.sum(), rel=1e-9)
    assert result.delay_spread.item() * 299_792_458 == pytest.approx(
        np.ptp(lengths) * powers.prod() ** 0.5 / powers.sum()
    )
    assert result.arrival_azimuth.item() == pytest.approx(-90)
    assert result.arrival_elevation.item() == pytest.approx(math.degrees(math.atan(1 / 8)))

    gap = 10 * math.log10(powers[0] / powers[1])
    job = tables((0, 0, 2), [(0, 8, 1)], ONE, scene={"floor": "pec"}, max_interactions=1, cutoff_db="$cut")
    cut = run(job, overrides={"sweep.cut": [gap - 0.01, gap + 0.01]})
    assert cut.path_count.values.ravel().tolist() == [1, 2]
    np.testing.assert_allclose(cut.channel.values.ravel(), np.cumsum(waves), rtol=1e-9)


@pytest.mark.parametrize(("cutoff", "d"), [({}, 0.2), ({"cutoff_db": 20}, 0.2), ({}, 0.3)])
def test_frequencies_and_antennas_share_paths_without_changing_them(cutoff, d):
    job = tables(rx=SPOTS, scene=nine_rooms(), max_interactions=4, **cutoff) | {"design_frequency": "2.45 GHz"}
    swept = run(
        job,
        overrides={"sweep.frequency": [1e9, 2e9, 2.8e9, 2.9e9, 3e9], "sweep.d": [0.1, d], "rx.antenna.spacing": "$d"},
    )
    alone = run(job, overrides={"sweep.frequency": 3e9, "rx.antenna.spacing": d})
    assert swept.path_count.dims == (("d", "frequency", "point") if cutoff or d > 0.25 else ("point",))
    np.testing.assert_array_equal(swept.channel.sel(frequency=3e9, d=d), alone.channel)
