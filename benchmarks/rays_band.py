"""The floor at 64 frequencies across 160 MHz beside one frequency, as whole processes: benchmarks/rays_band.py."""

import sys
import tempfile
from pathlib import Path

import harness

import hpcmimo

JOB = Path(__file__).resolve().parent / "jobs" / "floor.toml"
BAND = ["--set", "design_frequency=2.45e9", "--set", "sweep.frequency={start=2.37e9, step=2.5e6, count=64}"]


def main(folder):
    one, _ = harness.timed_command(folder, "run", JOB, "-o", "one.zarr", "--overwrite", repeats=2)
    band, megabytes = harness.timed_command(folder, "run", JOB, "-o", "band.zarr", *BAND)
    single, swept = (hpcmimo.open(folder / name).capacity.sel(frequency=2.45e9) for name in ("one.zarr", "band.zarr"))
    apart = float(abs(single - swept).max())
    print(f"{harness.versions()}\n  one frequency {one:.1f} s, 64 frequencies {band:.1f} s: {band / one:.1f} times")
    print(f"  peak {megabytes:.0f} MB a process; at the common frequency they differ by {apart:.1e} bit/s/Hz at most")
    return int(not apart < 0.02)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
