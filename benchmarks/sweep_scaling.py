"""Two workers beside one, whole process, under Dask and MPI: python benchmarks/sweep_scaling.py [STEP [BACKEND]].

The job is the floor map with a receiver every STEP metres. It should take one worker a minute or more.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness

JOB = harness.ROOT / "jobs" / "floor-map.toml"


def run(folder, backend, workers, step):
    """Seconds on the clock and on the processors, and the store's chunks."""
    axes = (
        f"rx.grid.{axis}={{start=0.053, step={step}, count={int(size / step)}}}"
        for axis, size in (("x", 14.9), ("y", 39.9))
    )
    command = [sys.executable, "-m", "hpcmimo", "run", JOB, "-o", "store", "--overwrite", "--backend", backend]
    command += [f"--set={axis}" for axis in axes]
    if backend == "mpi":
        launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        command = [launcher, "-n", str(workers), *command]
    else:
        command += ["--workers", str(workers)]
    clock, processors = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    clock, processors = time.perf_counter() - clock, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - processors
    return clock, processors, {path.name: path.read_bytes() for path in Path(folder, "store/capacity").iterdir()}


def main(step=0.05, *backends):
    print(harness.versions("hpcmimo", "distributed", "mpi4py"))
    with tempfile.TemporaryDirectory() as folder:
        run(folder, "dask", 1, 5)
        stores = []
        for backend in backends or ("dask", "mpi"):
            one, two = (run(folder, backend, workers, float(step)) for workers in (1, 2))
            stores += [one[2], two[2]]
            print(
                f"  {backend}: one worker {one[0]:.1f} s, two {two[0]:.1f} s, ratio {one[0] / two[0]:.2f}; "
                f"processor time {one[1]:.1f} s and {two[1]:.1f} s",
                flush=True,
            )
    return 0 if all(store == stores[0] for store in stores) else "the stores differ"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
