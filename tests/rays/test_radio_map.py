"""The radio map against closed forms, conservation laws and the exact paths."""

import numpy as np
import pytest
from floors import DIPOLE_PAIR, as_mesh, paths_by_receiver, run, tables
from scipy import integrate, special

import hpcmimo
from hpcmimo.rays.radio_map.cells import point_cells
from hpcmimo.rays.radio_map.coherency import links_of
from hpcmimo.rays.radio_map.guide import pilot
from hpcmimo.rays.radio_map.setup import setup_of
from hpcmimo.rays.radio_map.transport import run_batch
from hpcmimo.rays.radio_map.world import world_of
from hpcmimo.rays.totals import totals
from hpcmimo.sweep.ends import terminated_arrays
from hpcmimo.sweep.flags import TRUNCATED, UNREACHED
from hpcmimo.sweep.models.rays import link_at
from hpcmimo.sweep.preview import solving_library
from hpcmimo.sweep.solves import Watch

WAVELENGTH = 299792458 / 2.45e9
DIPOLE = {"kind": "ideal"}
ISOTROPIC = DIPOLE | {"element": "isotropic"}
CROSSED = DIPOLE | {"polarization": [45, -45], "count": 2, "spacing": "0.3 lambda"}
MATERIALS = {
    "concrete": {"layers": [{"thickness": 0.2, "itu": "concrete"}]},
    "brick": {"layers": [{"thickness": 0.12, "itu": "brick"}]},
    "rough": {"scattering": 0.6, "layers": [{"thickness": 0.12, "itu": "brick"}]},
}
TX = (1.7, 1.3, 2.1)


def room(material="concrete", size=(9, 4, 3), inner=None, **keys):
    """A closed room, with a wall across it at x = 5 if `inner` names a material."""
    x, y, height = size
    walls = [{"material": material, "points": [[0, 0], [x, 0], [x, y], [0, y], [0, 0]]}]
    walls += [{"material": inner, "points": [[5, 0], [5, y]]}] if inner else []
    return {"height": height, "floor": material, "ceiling": material, "walls": walls, "materials": MATERIALS} | keys


def radio_map(scene=None, tx=TX, rx=((7.3, 2.4, 1.2),), antenna=DIPOLE, accuracy_db=1.0, **channel):
    job = tables(tx, rx, antenna, model="radio-map", accuracy_db=accuracy_db, **channel)
    job["channel"] |= {"scene": scene} if scene else {}
    return {name: table for name, table in job.items() if name != "output"}


def filling(job, size, counts):
    """The job with cells that fill a room."""
    x, y, z = ((np.arange(count) + 0.5) * length / count for length, count in zip(size, counts, strict=True))
    return job | {"rx": {"antenna": job["rx"]["antenna"], "grid": {"x": list(x), "y": list(y), "z": list(z)}}}


def db(power):
    return 10 * np.log10(power)


def assert_agree(one, other):
    """Within four standard errors, which must be small enough to mean something."""
    error = np.hypot(one.path_gain_error_db.values, other.path_gain_error_db.values)
    assert error.max() < 0.35
    assert (abs(one.path_gain_db.values - other.path_gain_db.values) < 4 * error).all()


@pytest.mark.slow
def test_free_space_gives_friis_without_fading():
    receivers = np.array([[9, 1.3, 2.1], [20, 30, 10], [1.7, 1.3, 40]])
    result = run(radio_map(rx=receivers.tolist(), antenna=ISOTROPIC))
    gain = (WAVELENGTH / (4 * np.pi * np.linalg.norm(receivers - TX, axis=1))) ** 2
    assert result.path_gain_db.values == pytest.approx(db(gain), abs=0.03)
    for name in ("capacity", "outage_capacity"):
        assert result[name].values == pytest.approx(np.log2(1 + 1e8 * gain), abs=0.01)
    assert not result.delay_spread.values.any()


@pytest.mark.parametrize("depth", [1, 3])
def test_one_depth_gives_the_power_sum_of_the_exact_paths(depth):
    """Over the same balls, with rough walls left out of both."""
    centres, rng = np.array([[3.4, 2.9, 1.2], [7.3, 1.4, 0.8]]), np.random.default_rng(1)
    offsets = rng.normal(size=(300, 3))
    offsets *= 0.25 * rng.random((300, 1)) ** (1 / 3) / np.linalg.norm(offsets, axis=1, keepdims=True)
    points = (centres[:, None] + np.vstack([offsets, -offsets])).reshape(-1, 3).tolist()
    exact = tables(TX, points, CROSSED, scene=room(inner="brick"), max_interactions=depth)
    expected = np.reshape([paths[:, -1].sum() for paths in paths_by_receiver(exact)], (2, -1)).mean(axis=1)

    job = hpcmimo.Job(exact)
    tx, rx = terminated_arrays(job, solving_library(job, Watch())[0], {"frequency": 0})
    scene = job.case().channel.building
    setup = setup_of(scene, 2.45e9, TX, point_cells(world_of(scene)[0], centres), links_of([tx], [rx], [(0, 0)]))
    setup = setup._replace(deepest=depth)
    found = run_batch(setup, pilot(setup, 0.0, 2_000_000, [0])[0], 1_000_000, [1]).estimate.gain[:, 0]
    assert db(found) == pytest.approx(db(expected), abs=0.06)


@pytest.mark.slow
def test_fading_is_that_of_the_exact_paths_with_random_phases():
    """Crossed and coupled arrays, in a room whose paths are all found by the twelfth reflection."""
    exact = tables(TX, [[7.3, 2.4, 1.2]], CROSSED, scene=room(), max_interactions=12)
    exact["rx"] |= {"antenna": DIPOLE_PAIR | {"spacing": "0.15 lambda"}, "yaw": 30, "pitch": 50}
    job = hpcmimo.Job(exact)
    link = link_at(job, solving_library(job, Watch())[0], {"frequency": 0})
    ((_, paths),) = link.tracer.paths(job.case().rx.listed_points)
    each, delays = link.channels(paths), paths.lengths() / 299792458
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((4000, len(each))))
    h = np.tensordot(phases, each, 1)
    capacity = np.log2(np.linalg.det(np.eye(2) + 1e8 / 4 * h @ h.conj().swapaxes(1, 2)).real)
    power = (abs(each) ** 2).mean(axis=(1, 2))

    mapped = exact | {"channel": radio_map(room(), accuracy_db=0.4)["channel"]}
    result, *_ = results = [run(mapped, overrides={"sweep.seed": seed}).squeeze() for seed in range(4)]
    assert result.path_gain_db == pytest.approx(db(power.sum()), abs=0.15)
    # The sample of paths moves the capacity by 0.1 bit/s/Hz RMS from seed to seed.
    assert np.mean([x.capacity for x in results]) == pytest.approx(capacity.mean(), abs=0.15)
    assert np.mean([x.outage_capacity for x in results]) == pytest.approx(np.quantile(capacity, 0.1), abs=0.2)
    # The few late rays decide the delay spread, which therefore varies by 4% from seed to seed.
    assert result.delay_spread == pytest.approx(np.sqrt(np.cov(delays, aweights=power, ddof=0)), rel=0.1)
    assert db((abs(result.channel.values) ** 2).mean()) == pytest.approx(float(result.path_gain_db), abs=1e-4)


@pytest.mark.slow
def test_diffuse_power_fades_by_rayleigh():
    screen = {"material": "pec", "points": [[5, 0], [5, 3]]}
    scene = room("rough", clutter={"absorption": 0.1, "scattering": 1})
    result = run(radio_map(scene | {"walls": [*scene["walls"], screen]}, accuracy_db=0.5)).squeeze()
    snr = 1e8 * 10 ** (float(result.path_gain_db) / 10)
    assert result.capacity == pytest.approx(np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2), abs=0.1)
    assert result.outage_capacity == pytest.approx(np.log2(1 - snr * np.log(0.9)), abs=0.2)


@pytest.mark.slow
def test_a_closed_rough_room_follows_sabine():
    """In a cube that absorbs little, the reverberant field is the same everywhere."""
    conductor = {"scattering": 1, "layers": [{"thickness": 0.3, "permittivity": 1, "conductivity": 500}]}
    points = np.array([[0.6, 2.4, 0.7], [2.5, 2.3, 1.1], [0.5, 0.5, 0.5]])
    scene = room("wall", (3, 3, 3), materials={"wall": conductor})
    job = radio_map(scene, rx=points.tolist(), antenna=ISOTROPIC, accuracy_db=0.3)
    permittivity = 1 - 500j / (2 * np.pi * 2.45e9 * 8.8541878e-12)

    def absorbed(cosine):
        root = np.sqrt(permittivity - 1 + cosine**2)
        reflected = (abs((x * cosine - root) / (x * cosine + root)) ** 2 for x in (1, permittivity))
        return 2 * cosine * (1 - sum(reflected) / 2)

    alpha = integrate.quad(absorbed, 0, 1)[0]
    direct, reverberant = 1 / (4 * np.pi * ((points - TX) ** 2).sum(axis=1)), 4 * (1 - alpha) / (6 * 9 * alpha)
    # The antenna takes one of the reverberant field's two polarisations.
    expected = (direct + reverberant / 2) * WAVELENGTH**2 / (4 * np.pi)
    assert run(job).path_gain_db.values == pytest.approx(db(expected), abs=0.2)


@pytest.mark.slow
def test_lossless_walls_leave_all_power_to_the_clutter_and_leak_nothing():
    """Two storeys of metal with a slab between them, whose walls only touch at their ends."""
    size, absorption = (4, 3, 2.5), 0.05
    corners = [[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]]
    scene = {
        "height": 5,
        "floor": "pec",
        "walls": [{"material": "pec", "points": corners[i : i + 2]} for i in range(4)],
        "slabs": [{"material": "pec", "z": 2.5, "points": corners[:4]}],
        "clutter": {"absorption": absorption, "scattering": 0.5},
    }
    job = filling(radio_map(scene, tx=(1, 1, 1), antenna=ISOTROPIC, accuracy_db=0.5), size, (4, 3, 5))
    job["rx"]["grid"]["x"] += [4.5]
    job["rx"]["grid"]["z"] += [2.75]
    result = run(job)
    inside = (result.x < 4) & (result.z < 2.5)
    assert ((result.path_gain_db == -np.inf) == ~inside).all()
    assert (((result.model_warning & UNREACHED) > 0) == ~inside).all()
    flux = 1 / (absorption * np.log(10) / 10 * np.prod(size))
    # Until it is first scattered, a wave keeps the polarisation that both antennas have.
    share = (1 + absorption / (absorption + 0.5)) / 2
    mean = (10 ** (result.path_gain_db / 10)).where(inside).mean()
    assert db(mean) == pytest.approx(db(share * flux * WAVELENGTH**2 / (4 * np.pi)), abs=0.1)


def test_a_distant_point_gets_the_ground_reflection_too():
    result = run(radio_map({"floor": "pec"}, tx=(0, 0, 2), rx=[[400, 0, 2]]))
    assert result.path_gain_db.item() == pytest.approx(db(2 * (1.5 * WAVELENGTH / (4 * np.pi * 400)) ** 2), abs=0.3)


@pytest.mark.slow
def test_swapping_the_ends_changes_nothing():
    scene = room("rough", inner="brick", clutter={"absorption": 0.1, "scattering": 0.2})
    there = radio_map(scene, accuracy_db=0.24)
    there["tx"] |= {"antenna": CROSSED, "yaw": 40}
    there["rx"] |= {"pitch": 60}
    back = there | {"tx": there["rx"] | {"position": there["rx"]["points"][0]}, "rx": there["tx"]}
    del back["tx"]["points"]
    assert_agree(run(there), run(back))


@pytest.mark.slow
def test_the_stated_error_covers_the_true_one():
    job = filling(radio_map(room("rough", inner="brick"), accuracy_db=3), (9, 4, 3), (9, 4, 1))
    truth = run(job, overrides={"channel.accuracy_db": 0.5}).path_gain_db
    results = [run(job, overrides={"sweep.seed": seed}) for seed in range(1, 37)]
    scores = abs(np.array([(result.path_gain_db - truth) / result.path_gain_error_db for result in results]))
    # Student's t with 15 degrees of freedom gives 0.667 and 0.936.
    assert (scores < 1).mean() == pytest.approx(0.667, abs=0.07)
    assert (scores < 2).mean() == pytest.approx(0.936, abs=0.04)


@pytest.mark.slow
def test_a_floor_plan_and_its_mesh_agree(tmp_path):
    scene, points = room(inner="rough"), [[3.4, 2.9, 1.2], [5.1, 2, 1], [8.0, 3.1, 2.8]]
    plan, mesh = (radio_map(x, rx=points, accuracy_db=0.7) for x in (scene, as_mesh(scene, tmp_path / "a.obj", 3)))
    assert_agree(run(plan), run(mesh, overrides={"sweep.seed": 1}))


@pytest.mark.slow
def test_an_antenna_on_the_ceiling_of_a_mesh_is_in_the_room(tmp_path):
    scenes = room(), as_mesh(room(), tmp_path / "a.obj", 3)
    assert_agree(*(run(radio_map(scene, tx=(2, 1, 3), rx=[[4, 2, 1]], accuracy_db=0.5)) for scene in scenes))


@pytest.mark.slow
def test_a_metal_room_gets_enough_rays_to_state_its_error():
    steel = {"steel": {"layers": [{"thickness": 0.002, "itu": "metal"}]}}
    job = radio_map(room("steel", materials=steel), accuracy_db=2)
    gains = [run(job, overrides={"sweep.seed": seed}).path_gain_db.item() for seed in range(4)]
    assert np.ptp(gains) < 4


def test_a_box_is_its_walls_and_lids():
    box = {"material": "brick", "center": [5, 2], "size": [1, 2], "z": [0.5, 2]}
    corners = [[4.5, 1], [4.5, 3], [5.5, 3], [5.5, 1]]
    drawn = room(slabs=[{"material": "brick", "z": z, "points": corners} for z in box["z"]])
    drawn["walls"] += [{"material": "brick", "points": [*corners, corners[0]], "z": box["z"]}]
    jobs = (radio_map(x, rx=[[5, 2, 1], [7.3, 2.4, 1.2]], accuracy_db=0.7) for x in (room(boxes=[box]), drawn))
    assert_agree(run(next(jobs)), run(next(jobs), overrides={"sweep.seed": 1}))


@pytest.mark.slow
def test_diffraction_adds_the_exact_paths_into_a_shadow():
    scene = {"walls": [{"material": "pec", "points": [[5, -9], [5, 9]], "z": [-9, 3]}]}
    exact = tables(TX, [[9, 2, 1]], DIPOLE, scene=scene, max_interactions=1, max_diffractions=1)
    job = hpcmimo.Job(exact)
    link = link_at(job, solving_library(job, Watch())[0], {"frequency": 0})
    ((_, _, total),) = totals(link.tracer, [link], job.case().rx.listed_points)
    power = (abs(link.channels(total.found[1][0])) ** 2).sum()
    assert run(radio_map(scene, rx=[[9, 2, 1]])).path_gain_db == -np.inf
    assert run(radio_map(scene, rx=[[9, 2, 1]], max_diffractions=1)).path_gain_db == pytest.approx(db(power), abs=0.02)


def test_rays_flag_the_receivers_that_lack_power():
    walls = [{"material": "concrete", "points": [[x, 0], [x, 3]]} for x in (5, 10, 15)]
    scene = room(size=(20, 4, 3))
    job = tables(TX, [[2.5, 2, 2], [18, 1, 1.2]], DIPOLE, scene=scene | {"walls": scene["walls"] + walls})
    flags = [run(job, overrides={"channel.max_interactions": depth}).model_warning.values for depth in (2, 3, 10)]
    assert (np.array(flags) & (TRUNCATED | UNREACHED)).tolist() == [[0, TRUNCATED | UNREACHED], [0, TRUNCATED], [0, 0]]
