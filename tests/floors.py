"""Scenes and short cuts that several test modules share."""

import itertools
import tomllib
import warnings
from pathlib import Path

import numpy as np

import hpcmimo
from hpcmimo.sweep.models.rays import link_at
from hpcmimo.sweep.preview import solving_library
from hpcmimo.sweep.solves import Watch

JOBS = Path(__file__).parents[1] / "jobs"
IDEAL_PAIR = {"kind": "ideal", "count": 2, "spacing": "0.5 lambda"}
DIPOLE_PAIR = IDEAL_PAIR | {"kind": "dipoles", "length": "0.5 lambda", "radius": "0.25 mm"}


def nine_rooms():
    return tomllib.loads((JOBS / "scenes" / "nine-rooms.toml").read_text())


def tables(tx=(7.47, 34.8, 2), rx=((3.1, 21.7, 1.2),), antenna=IDEAL_PAIR, **channel):
    """A ray job at 2.45 GHz that keeps H."""
    return {
        "sweep": {"frequency": "2.45 GHz"},
        "tx": {"position": tx, "antenna": antenna},
        "rx": {"points": rx, "antenna": antenna},
        "channel": {"model": "rays", **channel},
        "capacity": {"snr_db": 80},
        "output": {"extra": ["channel"]},
    }


def run(job, store=None, overrides=None):
    """The result in this process, without the dimensions of length one but for `point`, and without warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hpcmimo.ModelWarning)
        loaded = hpcmimo.Job(job, overrides) if isinstance(job, dict) else hpcmimo.Job.load(job, overrides)
        result = hpcmimo.run(loaded, store, backend="serial", quiet=True)
    return result.squeeze([name for name in ("frequency", "snr_db") if result.sizes.get(name) == 1])


def paths_by_receiver(tables):
    """For each point of a ray job, a row for each path: length, direction of arrival, gain."""
    job = hpcmimo.Job(tables)
    link, found = link_at(job, solving_library(job, Watch())[0], {"frequency": 0}), {}
    for rows, paths in link.tracer.paths(job.case().rx.listed_points):
        gain = link.path_fields.sum(paths)[0].gain
        table = np.column_stack([paths.length[: len(gain)], paths.arrival[2, :, : len(gain)].T, gain])
        found |= dict(zip(rows, np.split(table, paths.first_path[1:-1]), strict=True))
    return [found[row] for row in sorted(found)]


def as_mesh(scene, path, pieces=1):
    """Write a scene in metres as an OBJ file, each wall in `pieces` strips, and return the table that names it."""
    lines, height = [], scene["height"]

    def face(material, corners):
        lines.extend([f"usemtl {material}", *("v {} {} {}".format(*corner) for corner in corners), "f -4 -3 -2 -1"])

    for wall in scene["walls"]:
        low, high = wall.get("z", (0, height))
        for (x0, y0), (x1, y1) in itertools.pairwise(wall["points"]):
            cuts = [(x0 + (x1 - x0) * i / pieces, y0 + (y1 - y0) * i / pieces) for i in range(pieces + 1)]
            for a, b in itertools.pairwise(cuts):
                face(wall["material"], [(*a, low), (*a, high), (*b, high), (*b, low)])
    planes = {scene[name]: None for name in ("floor", "ceiling")}
    for name, z in (("floor", 0), ("ceiling", height)):
        face(scene[name], [(-1, -1, z), (50, -1, z), (50, 50, z), (-1, 50, z)])
    path.write_text("\n".join(lines))
    materials = {name: table | {"solid": name in planes} for name, table in scene.get("materials", {}).items()}
    return {"file": str(path), "materials": materials}
