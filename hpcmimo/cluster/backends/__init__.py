"""Backends decide who runs which task, and nothing else."""

from contextlib import AbstractContextManager
from typing import NamedTuple

from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.ranks import MpiWorld
from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.tasks import Run, Work
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.resources import require_memory, usable_cores, usable_memory

_DASK_START = 1.5  # s to start and stop local workers
_MOST_THREADS = 4
_LONG = 30.0  # s on one core, above which a job gets processes, of which one may die, and a dashboard


class Remaining(NamedTuple):
    """The shares of a job's tasks that are yet to be done."""

    solves: float
    tiles: float


def check_backend(plan: Plan, options: Options, world: MpiWorld | None) -> None:
    """Raise an InputError if the workers cannot be had, or cannot hold the job."""
    if world:
        from hpcmimo.cluster.backends import mpi

        mpi.check(plan, options, world)
    elif options.scheduler is None and not options.slurm_jobs:
        require_memory(plan, _workers(plan, options))
    if options.dask_options:
        from hpcmimo.cluster.backends import dask

        dask.check(options)


def start_backend(
    work: Work, options: Options, world: MpiWorld | None, left: Remaining, reporter: Reporter, stop: Stop
) -> AbstractContextManager[Run]:
    """Bring up workers for what is left of a job."""
    if world:
        from hpcmimo.cluster.backends import mpi

        return mpi.start(work, world, options.ranks_per_solve, reporter)
    workers = _workers(work.plan, options)
    threads = min(workers, _MOST_THREADS)
    worthwhile = options.workers or options.dask_options or _processes_pay(work.plan, left, workers, threads)
    if options.backend == "dask" or (options.backend is None and worthwhile):
        from hpcmimo.cluster.backends import dask

        return dask.start(work, options, workers, reporter, stop)
    from hpcmimo.cluster.backends import serial

    return serial.start(work, stop, threads)


def _processes_pay(plan: Plan, left: Remaining, workers: int, threads: int) -> bool:
    """Whether Dask workers would end sooner than threads. Only launches stay in their kernels long enough for those."""
    seconds = left.solves * plan.solve_costs.seconds + left.tiles * plan.tile_and_launch_seconds
    shared = left.tiles * plan.launch_seconds * (seconds < _LONG)
    return seconds - shared * (1 - 1 / threads) > _DASK_START + seconds / workers


def _workers(plan: Plan, options: Options) -> int:
    """On one machine."""
    if options.backend == "serial":
        return 1
    return options.workers or max(1, min(usable_cores(), plan.most_tasks, int(usable_memory() / plan.worker_memory)))
