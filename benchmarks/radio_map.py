"""The radio map beside Sionna RT's RadioMapSolver at equal error, on all cores: radio_map.py [JOB.toml ...].

Without a job it maps an office floor, a building of two storeys and Sionna's mesh of Munich. A job needs a regular grid
and materials of one layer. Roughness and clutter are taken out, and the receiver is Sionna's: isotropic, in both
polarisations. hpcmimo is timed as a whole process, from start to picture; Sionna's solver alone, after a warm-up.

Each side makes two maps with different seeds, and their difference gives its error. Sionna runs with each of SETTINGS,
and the best one runs again for longer. Its time is then scaled to hpcmimo's error, as the inverse square of the error.
A short map is mostly start-up and picture, so it is made again with half the error, which gives a second ratio.
"""

import itertools
import json
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np
from radio_map_peer import mitsuba_file, sionna
from rays_peer import shipped_scenes

import hpcmimo
from hpcmimo.compiled.jit import lean_kernel
from hpcmimo.compiled.vectors import row
from hpcmimo.constants import wavenumber_at
from hpcmimo.formats.toml import toml_text
from hpcmimo.rays.radio_map.cells import grid_cells
from hpcmimo.rays.radio_map.coherency import isotropic_links
from hpcmimo.rays.radio_map.guide import pilot
from hpcmimo.rays.radio_map.setup import setup_of
from hpcmimo.rays.radio_map.transport import run_batch
from hpcmimo.rays.radio_map.world import NO_PLANE, next_hit, tree_stack, world_of
from hpcmimo.sweep.launches import aim_of

SETTINGS = [{"max_depth": 60}, *({"max_depth": 200, "rr_depth": n, "rr_prob": 1.0} for n in (4, 16))]
TRIAL_SECONDS, SECONDS, SEGMENTS = 2, 15, 5_000_000
RECEIVER = {"kind": "ideal", "element": "isotropic", "polarization": ["vertical", "horizontal"]}


def smooth(table):
    """A job's tables without roughness and clutter."""
    if isinstance(table, dict):
        return {key: smooth(value) for key, value in table.items() if key not in ("scattering", "clutter")}
    return [smooth(value) for value in table] if isinstance(table, list) else table


def own_map(folder, tables, *settings):
    """The seconds and the peak megabytes of a run, and its result."""
    Path(folder, "job.toml").write_text(toml_text(tables))
    arguments = "run", "job.toml", "-o", "map.zarr", "--overwrite", *(f"--set={x}" for x in settings)
    seconds, megabytes = harness.timed_command(folder, *arguments)
    with hpcmimo.open(folder / "map.zarr") as result:
        return seconds, megabytes, result.load()


def own_maps(folder, tables, shape, *settings):
    """The least seconds of two runs with different seeds, their megabytes, and their maps of power."""
    seconds, megabytes, results = zip(
        *(own_map(folder, tables, f"sweep.seed={i}", *settings) for i in (1, 2)), strict=True
    )
    return min(seconds), max(megabytes), [2 * 10 ** (x.path_gain_db.values.reshape(shape) / 10) for x in results]


def errors_db(maps, counted):
    """The standard error in the median cell, and in nine of ten, from the difference of two maps of power."""
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = np.nan_to_num(abs(10 * np.log10(np.divide(*maps))), nan=np.inf, posinf=np.inf)[counted]
    # Those are the quantiles of the magnitude of a normal variable.
    return np.quantile(apart, [0.5, 0.9], method="higher") / [0.6745, 1.645] / np.sqrt(2)


def pooled(values, size=4):
    """The sums over blocks of `size` × `size` cells."""
    for axis in (-1, -2):
        values = np.add.reduceat(np.asarray(values, float), np.arange(0, np.shape(values)[axis], size), axis)
    return values


def compare(name, tables, folder):
    tables = smooth(tables)
    tables["tx"]["antenna"], tables["rx"]["antenna"] = {"kind": "ideal"}, RECEIVER
    job = hpcmimo.Job(tables)
    case, frequency = job.case(), job.frequencies[0]
    grid, scene = case.rx.grid, case.channel.building
    seconds, megabytes, maps = own_maps(folder, tables, (len(grid.z), len(grid.y), -1))
    counted = np.mean(maps, axis=0) > 2 * 10 ** (-case.capacity.snrs.max() / 10)
    own = errors_db(maps, counted)

    given = tables["channel"]["scene"]
    task = {name: getattr(grid, name).tolist() for name in "xyz"} | {"frequency": frequency, "tx": case.tx.position}
    task["scene"] = given["file"] if "file" in given else mitsuba_file(folder, scene, frequency)
    trials = sionna(folder, **task, settings=SETTINGS, seconds=TRIAL_SECONDS)["runs"]
    # A short trial leaves many far cells empty, so it is judged on blocks of cells.
    costs = [run["seconds"] * errors_db(pooled(run["maps"]), pooled(counted) > 0)[0] ** 2 for run in trials]
    peer = sionna(folder, **task, settings=[best := SETTINGS[np.argmin(costs)]], seconds=SECONDS)
    (run,) = peer["runs"]
    theirs = errors_db(run["maps"], counted)
    ratios = run["seconds"] * (theirs / own) ** 2 / seconds
    with np.errstate(divide="ignore"):
        apart = np.median(10 * np.log10(np.mean(run["maps"], axis=0)[counted] / np.mean(maps, axis=0)[counted]))
    print(f"{name}: {counted.sum():,} cells above the noise; {peer['version']} is {apart:+.2f} dB off in the median")
    print(f"  hpcmimo: {seconds:.1f} s, {megabytes:.0f} MB; error {own[0]:.2f} dB, in nine of ten {own[1]:.2f} dB")
    print(f"  Sionna, {json.dumps(best)}, {run['rays']:,} rays: {run['seconds']:.1f} s; ", end="")
    print(f"error {theirs[0]:.2f} dB, {theirs[1]:.2f} dB; its settings cost {np.round(costs / min(costs), 1)}")
    print(f"  ratio at equal error: {ratios[0]:.0f}; for nine of ten {ratios[1]:.0f}")
    if seconds < SECONDS:
        longer, _, finer = own_maps(
            folder, tables, counted.shape, f"channel.accuracy_db={case.channel.accuracy_db / 2}"
        )
        fine = errors_db(finer, counted)
        ratios = run["seconds"] * (theirs / fine) ** 2 / longer
        print(f"  with half of accuracy_db: {longer:.1f} s; error {fine.round(2)} dB; ratios {ratios.round()}")
    speed, rays, errors = transport(case, frequency, counted)
    print(f"  on one core: {speed / 1e6:.1f} million segments a second, {SEGMENTS / rays:.0f} for each ray; ", end="")
    print(f"Sionna's variance for each ray is {np.round(run['rays'] * theirs**2 / (rays * errors**2))} times as great")

    points = np.stack(np.meshgrid(grid.x, grid.y, grid.z), axis=-1).reshape(-1, 3)
    print(
        f"  first hit of a ray on one core: {1e9 * casting(scene, points):.0f} ns; Embree {1e9 * peer['embree']:.0f} ns"
    )
    return abs(apart) < 1


def transport(case, frequency, counted):
    """The segments a second, and the rays and the errors of a map of SEGMENTS, between isotropic antennas."""
    grid, scene = case.rx.grid, case.channel.building
    cells = grid_cells(world_of(scene)[0], grid.x, grid.y, grid.z)
    setup = setup_of(scene, frequency, case.tx.position, cells, isotropic_links(wavenumber_at(frequency)))
    guide = pilot(setup, 10 ** (-case.capacity.snrs.max() / 10), aim_of(case).pilot_segments, [0])[0]
    runs = [harness.timed(lambda seed=seed: run_batch(setup, guide, SEGMENTS, [seed]).estimate, 1) for seed in (1, 2)]
    maps = [estimate.gain.reshape(counted.shape) for _, estimate in runs]
    return SEGMENTS / runs[1][0], runs[1][1].rays, errors_db(maps, counted)


@lean_kernel
def _first_hits(world, starts, directions, stack):
    total = 0.0
    for i in range(len(starts)):
        total += next_hit(world, row(starts, i), row(directions, i), 1e4, NO_PLANE, stack).distance
    return total


def casting(scene, points, count=2_000_000):
    """The seconds for the first hit of a ray, from some points in random directions."""
    world, random = world_of(scene)[0], np.random.default_rng(0)
    starts, directions = random.choice(points, count) - world.origin, random.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return harness.timed(lambda: _first_hits(world, starts, directions, tree_stack()))[0] / count


def office_floor():
    """A job on a floor of 95 m × 59 m: rows of offices along four corridors, with three cross walls of concrete."""
    random, walls = np.random.default_rng(0), [("concrete", [[0, 0], [95, 0], [95, 59], [0, 59], [0, 0]])]
    for low, high in ((0, 5), (7.5, 17.5), (20, 25), (34, 39), (41.5, 51.5), (54, 59)):
        xs = [0, *(np.arange(3.5, 93, 3.5) + random.uniform(-0.5, 0.5, 26)).round(2).tolist(), 95]
        walls += [("drywall" if i % 7 else "concrete", [[x, low], [x, high]]) for i, x in enumerate(xs[1:-1], 1)]
        walls += [("drywall", [[a + 1, y], [b, y]]) for a, b in itertools.pairwise(xs) for y in {low, high} - {0, 59}]
    scene = {"height": 3, "floor": "concrete", "ceiling": "concrete"}
    scene["walls"] = [{"material": material, "points": points} for material, points in walls]
    scene["materials"] = {
        "concrete": {"layers": [{"thickness": 0.2, "itu": "concrete"}]},
        "drywall": {"layers": [{"thickness": 0.025, "itu": "plasterboard"}]},
    }
    x, y = ({"start": 0.5, "step": 1, "count": count} for count in (95, 59))
    return ideal_link([40.9, 32.1, 2.4], {"x": x, "y": y, "z": 1.2}, scene, 114)


def ideal_link(source, grid, scene, snr_db):
    return {
        "sweep": {"frequency": 2.45e9},
        "tx": {"position": source, "antenna": {"kind": "ideal"}},
        "rx": {"grid": grid, "antenna": {"kind": "ideal"}},
        "channel": {"model": "radio-map", "scene": scene},
        "capacity": {"snr_db": snr_db},
    }


def cases():
    if sys.argv[1:]:
        return {Path(path).stem: hpcmimo.Job.load(path).resolved() for path in sys.argv[1:]}
    side, city = {"start": -198, "step": 4, "count": 100}, {"file": str(shipped_scenes() / "munich/munich.xml")}
    return {
        "office floor": office_floor(),
        "two storeys": hpcmimo.Job.load(harness.ROOT / "jobs/office-map.toml").resolved(),
        "Munich": ideal_link([8.5, 21, 27], {"x": side, "y": side, "z": 1.5}, city, 130),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(sum(not compare(name, tables, Path(scratch)) for name, tables in cases().items()))
