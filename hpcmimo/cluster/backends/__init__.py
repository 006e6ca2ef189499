"""Backends decide who runs which task, and nothing else."""

from contextlib import AbstractContextManager

from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.ranks import MpiWorld
from hpcmimo.cluster.signals import Stop
from hpcmimo.cluster.tasks import Run, Work
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.resources import require_memory, usable_cores, usable_memory

_DASK_START = 1.5  # s to start and stop local workers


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
    work: Work, options: Options, world: MpiWorld | None, seconds: float, reporter: Reporter, stop: Stop
) -> AbstractContextManager[Run]:
    """Bring up workers for what is left of a job, which would take one of them `seconds`."""
    if world:
        from hpcmimo.cluster.backends import mpi

        return mpi.start(work, world, options.ranks_per_solve, reporter)
    workers = _workers(work.plan, options)
    worthwhile = options.workers or options.dask_options or seconds * (1 - 1 / workers) > _DASK_START
    if options.backend == "dask" or (options.backend is None and worthwhile):
        from hpcmimo.cluster.backends import dask

        return dask.start(work, options, workers, reporter, stop)
    from hpcmimo.cluster.backends import serial

    return serial.start(work, stop)


def _workers(plan: Plan, options: Options) -> int:
    """On one machine."""
    if options.backend == "serial":
        return 1
    return options.workers or max(1, min(usable_cores(), plan.most_tasks, int(usable_memory() / plan.worker_memory)))
