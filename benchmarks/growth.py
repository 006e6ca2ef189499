"""Time and peak memory at ten times the size, each in one fresh process on one core: python benchmarks/growth.py."""

import sys
import tempfile

import harness
import numpy as np
from floors import DIPOLE_PAIR, IDEAL_PAIR, nine_rooms, run, tables


def floor(receivers=4000, **channel):
    job = tables(antenna=DIPOLE_PAIR, **{"scene": nine_rooms(), "max_interactions": 7} | channel)
    grid = {"x": {"start": 0.1, "stop": 14.9, "count": 25}, "y": {"start": 0.1, "stop": 39.9, "count": receivers // 25}}
    return job | {"rx": {"antenna": DIPOLE_PAIR, "grid": grid | {"z": 1.2}}, "output": {}}


def furnished(factor):
    """The floor with short partitions at random, up to 300 wall segments times the factor."""
    random, scene = np.random.default_rng(0), nine_rooms()
    for start in random.uniform([1, 1], [14, 39], (300 * factor - 31, 2)):
        scene["walls"].append({"material": "drywall", "points": [start, start + random.normal(0, 0.1, 2)]})
    return floor(scene=scene, max_interactions=5)


def band(factor):
    sweep = {"frequency": {"start": 2.4e9, "stop": 2.5e9, "count": 3 * factor}}
    return floor(2000) | {"sweep": sweep, "design_frequency": 2.45e9}


def trials(factor):
    end = {"antenna": IDEAL_PAIR | {"count": 4}}
    sweep = {"frequency": 2e9, "trials": 500_000 * factor}
    return {"sweep": sweep, "tx": end, "rx": end, "channel": {"model": "iid"}, "capacity": {"snr_db": 20}}


def cells(factor):
    """One dipole in an FDTD box whose margin gives about 0.5 million cells times the factor."""
    antenna = {"kind": "dipoles", "length": 0.06, "radius": 1e-4, "solver": "fdtd", "cell": 0.003}
    return tables(antenna=antenna | {"margin": 0.003 * round((80 * factor ** (1 / 3) - 24) / 2)})


JOBS = {"receivers": lambda factor: floor(4000 * factor), "walls": furnished, "frequencies": band}
JOBS |= {"trials": trials, "cells": cells}


def measure(name, factor):
    with tempfile.TemporaryDirectory() as folder:
        run(floor(25), f"{folder}/warm.zarr")
        seconds, _ = harness.timed(lambda: run(JOBS[name](int(factor)), f"{folder}/out.zarr"), 1)
    harness.report(seconds=seconds, memory=harness.peak_megabytes())


def main():
    print(harness.versions())
    for name in JOBS:
        _, small, large = (harness.result_of(sys.executable, __file__, name, factor) for factor in (1, 1, 10))
        times = (
            f"{small['seconds']:.1f} s to {large['seconds']:.1f} s ({large['seconds'] / small['seconds']:.1f} times)"
        )
        print(f"  {name:12} {times}, {small['memory']:.0f} MB to {large['memory']:.0f} MB", flush=True)


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
