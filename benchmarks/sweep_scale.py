"""How busy many workers stay: python benchmarks/sweep_scale.py [dask|mpi WORKERS [SECONDS_FOR_EACH]].

The driver, the scheduler or the ranks, the ledger and the store are real. Three things are simulated:
- A tile sleeps for its modelled time, times a random factor from 0.5 to 1.5, and writes constants.
- A worker sleeps for 10 s whenever it turns to another of the job's 16 transmitter positions, as for a deep search.
- Every operation on the store's files takes 3 ms longer, as on a parallel file system.

By default, 1,000 Dask workers do 100 core-hours, and 64 MPI ranks do as much for each rank. The Dask workers share
eight processes. The clock starts when all workers are there, since two cores start them far slower than a cluster does.
"""

import asyncio
import contextlib
import os
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np

from hpcmimo.cli import ending
from hpcmimo.cli import main as command
from hpcmimo.cluster import stages, worker
from hpcmimo.cluster.backends import dask, dask_cluster, dask_processes, mpi
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.store.layout import ChunkEncoder
from hpcmimo.sweep import plan, tiling

LATENCY, SEARCH, POSITIONS, PROCESSES = 3e-3, 10.0, 16, 8
RECEIVERS = 450 * 500
SCRIPT = Path(__file__).resolve()
JOB = f"""
sweep = {{ frequency = "2.45 GHz", x0 = {[1.0 + i for i in range(POSITIONS)]} }}
tx = {{ position = ["$x0", 0, 3], antenna = {{ kind = "ideal" }} }}
rx.antenna = {{ kind = "dipoles", length = "0.47 lambda", radius = "0.25 mm" }}
rx.grid = {{ x = {{ start = 0, step = 0.1, count = 450 }}, y = {{ start = 0, step = 0.1, count = 500 }}, z = 1 }}
channel.model = "rays"
capacity.snr_db = 100
"""
FILE_EVENTS = {"open", "os.rename", "os.mkdir", "os.remove", "os.rmdir", "os.scandir", "os.listdir", "os.utime"}
operations = Counter()  # by thread


def slow_down_files():
    def operate(path):
        if isinstance(path, str | Path) and ".zarr" in str(path):
            operations[threading.get_ident()] += 1
            time.sleep(LATENCY)

    def stat(path, real=os.stat, **options):
        operate(path)
        return real(path, **options)

    os.stat = stat
    sys.addaudithook(lambda event, arguments: event in FILE_EVENTS and operate(arguments[0]))


def simulate_tiles(workers, seconds):
    """Give the job its cost, and let its tiles sleep. Each tile adds a line to the file `tiles`."""
    costs, perform, chunks, latest = plan.tile_costs, worker.Worker.perform, {}, threading.local()
    search = SearchSize(0, 1, workers * seconds / (POSITIONS * RECEIVERS), 0, SEARCH)
    plan.tile_costs = lambda *arguments: replace(costs(*arguments), search=search)
    # Fewer workers get the tiles that 1,000 would.
    tiling._SHORTEST = tiling._LONGEST = min(tiling._LONGEST, seconds / 24)
    plan._TILE_FILES, plan._TILES = 0, plan._TILES * min(workers, 1000) // 1000 if seconds >= 360 else 10**6
    mpi.require_memory = sys.modules["hpcmimo.cluster.backends"].require_memory = lambda *_: None

    def sleep(self, number):
        made, tile = self.work.plan, self.work.plan.tiling.tile(number)
        self.library.array("rx", {"frequency": 0})
        latest.searched = tile["x0"] != getattr(latest, "position", None)
        latest.position = tile["x0"]
        shape = {name: len(part) for name, part in tile.items()}
        latest.seconds = made.tile_costs.seconds(shape) * random.Random(number).uniform(0.5, 1.5)
        time.sleep(latest.seconds + SEARCH * latest.searched * (seconds >= 360))
        if not chunks:
            ones = {name: np.ones((), variable.dtype) for name, variable in made.variables.items()}
            encoded = ChunkEncoder(made).encode(made.tiling.tile(0), ones)
            chunks.update({key.partition("/")[0]: content for key, content in encoded.items()})
        index = {name: part.start // made.tiling.shape[name] for name, part in tile.items()}
        keys = {name: ".".join(str(index.get(dim, 0)) for dim in v.dims) for name, v in made.variables.items()}
        return {f"{name}/c.{key}": chunks[name] for name, key in keys.items()}, {}

    def logged(self, task, comm=None):
        before, outcome = operations[threading.get_ident()], perform(self, task, comm)
        if isinstance(task, int):
            with Path("tiles").open("a") as file:
                file.write(f"{latest.seconds} {latest.searched:d} {operations[threading.get_ident()] - before}\n")
        return outcome

    worker.Worker._tile, worker.Worker.perform = sleep, logged


def crowd_dask_workers(workers):
    """Put many workers into each process, and hold the tiles back until all have joined."""
    work, start, run = dask_processes._work, dask_processes.LocalWorkers, dask.Feeder.run

    async def crowd(*arguments):
        await asyncio.gather(*(work(*arguments) for _ in range(workers // PROCESSES)))

    def run_with_all(self, *arguments):
        while len(self._client.nthreads()) < workers:
            time.sleep(0.5)
        return run(self, *arguments)

    dask_processes._work, dask.Feeder.run = crowd, run_with_all
    dask_cluster.LocalWorkers = lambda _: start(PROCESSES)
    # What each worker would spend on its own core to watch itself.
    dask_cluster._SETTINGS |= {f"distributed.admin.{name}.interval": "60s" for name in ("tick", "system-monitor")}
    dask_cluster._SETTINGS |= {"distributed.worker.memory.monitor-interval": "60s"}


def simulated_run(backend, workers, seconds):
    slow_down_files()
    simulate_tiles(workers, seconds)
    if backend == "dask":
        crowd_dask_workers(workers)
    do, seen = stages.Driver.do, {}
    # Under MPI, the first rank's other thread is a worker.
    processor = time.thread_time if backend == "mpi" else time.process_time

    def timed_stage(self, stage):
        seen.update(start=time.monotonic(), driver=processor())
        done = do(self, stage)
        seen.update(stage=time.monotonic() - seen["start"], driver=processor() - seen["driver"])
        return done

    stages.Driver.do = timed_stage
    if backend == "dask":  # its workers are free before the picture is drawn
        ending.show = lambda store: None
    status = command(["run", "job.toml", "--backend", backend, "--workers", str(workers)])
    if seen:
        harness.report(**seen, whole=time.monotonic() - seen["start"])
    return status


def measure(backend, workers, seconds):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("job.toml").write_text(JOB)
        launch = harness.mpiexec(workers) if backend == "mpi" else []
        seen = harness.result_of(*launch, sys.executable, SCRIPT, "--run", backend, workers, seconds)
        slept, searches, files = np.loadtxt("tiles").T
    tiles, hours, useful = len(slept), slept.sum() / 3600, slept.sum() + POSITIONS * SEARCH
    print(
        f"{backend}, {workers:,} workers: {hours:.3g} core-hours, {tiles:,} tiles of {slept.mean():.2g} s\n"
        f"  {tiles / seen['stage']:.0f} tiles a second; {1e3 * seen['driver'] / tiles:.2f} ms of the driver a tile\n"
        f"  {files.mean():.1f} file operations a tile; {searches.sum() / workers:.2f} searches a worker\n"
        f"  {seen['stage']:.1f} s for the tiles, and {seen['whole'] - seen['stage']:.1f} s to end the run\n"
        f"  busy: {useful / (workers * seen['stage']):.1%} up to the last tile, and "
        f"{useful / (workers * seen['whole']):.1%} up to the end. A repeated search counts as idle",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        sys.exit(simulated_run(sys.argv[2], int(sys.argv[3]), float(sys.argv[4])))
    print(harness.versions("hpcmimo", "distributed", "mpi4py"))
    for backend, workers, seconds, *_ in (
        [[*sys.argv[1:], 360]] if sys.argv[1:] else [("dask", 1000, 360), ("mpi", 64, 360)]
    ):
        measure(backend, int(workers), float(seconds))
