"""The time that `check` gives, beside a whole run on one core. It fails if they are over three times apart."""

import sys
import tempfile
from pathlib import Path

import harness
from floors import as_mesh, nine_rooms

from hpcmimo.cli.shared import load_job
from hpcmimo.formats.toml import toml_text
from hpcmimo.sweep.plan import make_plan

FACTOR = 3
EXAMPLES = "office-map", "floor-map", "card-floor", "card-sweep", "metal-boxes", "pair-a-fdtd"
# The nine rooms: the receivers' spacing in m, the interactions, the diffractions and the cutoff in dB.
PLANS = (0.4, 7, 1, 40), (1.45, 6, 1, None), (2.1, 4, 2, None), (1.0, 4, 2, 30)
MESHES = (0.5, 7, 0, None), (2.1, 4, 1, None), (5.0, 6, 1, 40)


def floor_settings(step, interactions, diffractions, cutoff):
    grid = (f"rx.grid.{axis}={{start=0.53, stop={stop}, step={step}}}" for axis, stop in (("x", 15), ("y", 40)))
    limits = [f"channel.max_interactions={interactions}", f"channel.max_diffractions={diffractions}"]
    return [*grid, *limits, *[f"channel.cutoff_db={cutoff}"] * bool(cutoff)]


def cases(folder):
    floor, mesh = harness.ROOT / "benchmarks/jobs/floor.toml", as_mesh(nine_rooms(), folder / "floor.obj")
    tables = load_job(floor, None).resolved()
    tables["channel"]["scene"] = mesh
    (from_mesh := folder / "mesh.toml").write_text(toml_text(tables))
    yield from ((name, harness.ROOT / f"jobs/{name}.toml", []) for name in EXAMPLES)
    yield from ((f"plan {case}", floor, floor_settings(*case)) for case in PLANS)
    yield from ((f"mesh {case}", from_mesh, floor_settings(*case)) for case in MESHES)


def main(folder):
    missed = 0
    for name, job, settings in cases(folder):
        estimate = make_plan(load_job(job, settings)).seconds
        arguments = "run", job, "--backend", "serial", "--overwrite", *(f"--set={x}" for x in settings)
        seconds = harness.timed_command(folder, *arguments)[0]
        if seconds > FACTOR * estimate:  # its kernels may have been compiled
            seconds = harness.timed_command(folder, *arguments)[0]
        print(
            f"  {name}: {estimate:.1f} s estimated, {seconds:.1f} s taken; ratio {estimate / seconds:.2f}", flush=True
        )
        missed += not 1 / FACTOR <= estimate / seconds <= FACTOR
    return missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
