"""Run the benchmarks one after the other: python benchmarks/all.py [NAME ...]. `make bench` calls this.

Each prints its ratios, memory and versions, and fails if its answers disagree with its peer's. A peer that cannot be
installed is reported and left out. Nothing else should run meanwhile.
"""

import os
import platform
import shutil
import subprocess
import sys
import time
from pathlib import Path

BENCHMARKS = [
    "radio_map",
    "radio_map_growth",
    "rays_sionna",
    "rays_scenes",
    "rays_band",
    "rays_tracers",
    "diffraction",
    "building",
    "placement",
    "mom_wires",
    "mom_fill",
    "mom_sweep",
    "mom_ranks",
    "mom_compressed",
    "fdtd_peers",
    "fdtd_ranks",
    "trials",
    "kernels",
    "sweep_scaling",
    "sweep_overhead",
    "startup",
    "estimates",
    "growth",
]
DEBIAN_PEERS = ["libllvm19", "python3-openems", "python3-meep", "python3-matplotlib"]


def install_debian_peers():
    if not shutil.which("apt-get") or not subprocess.run(["dpkg", "-s", *DEBIAN_PEERS], capture_output=True).returncode:
        return
    if os.geteuid():
        print(f"For all peers, run: sudo apt-get install {' '.join(DEBIAN_PEERS)}")
        return
    for arguments in (["update"], ["install", "--yes", *DEBIAN_PEERS]):
        subprocess.run(["apt-get", "-qq", *arguments], env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"})


def main(names):
    install_debian_peers()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n== {name}", flush=True)
        start = time.perf_counter()
        failed += [name] * bool(subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode)
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or BENCHMARKS))
