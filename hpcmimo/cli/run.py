"""hpcmimo run"""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from hpcmimo.cli.ending import prepared
from hpcmimo.cli.shared import COMPLETE, FAILED, STOPPED, Flag, JobFile, Settings, load_job, warn
from hpcmimo.cluster.launcher import find_launch, write_past_launcher
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.signals import on_stop_signal

if TYPE_CHECKING:
    from hpcmimo.cluster.ranks import MpiWorld

_LISTED = 5
_MOST_WAITING = 50_000  # ranks times tiles. All ranks are idle while the first reads the tiles for the picture


class Echo(Exception):
    """Its cause is an error that another rank reports."""


def run(
    job: JobFile,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm_jobs: int | None = None,
    ranks_per_solve: int = 1,
    shard: str | None = None,
    settings: Settings = None,
    overwrite: Flag = False,
    dashboard: str | None = None,
    report: Path | None = None,
    debug: Flag = False,
) -> int:
    """Run a job, or resume it if the store holds part of it.

    Parameters
    ----------
    output
        The store. By default the job's name with .zarr, in the current folder.
    backend
        serial, dask or mpi. By default MPI under mpiexec or srun; otherwise local Dask workers, or threads of this
        process if the job is short.
    workers
        How many Dask workers, here and in each Slurm job. By default one for each core.
    scheduler
        The address or scheduler file of a Dask cluster that is running.
    slurm_jobs
        Submit this many Slurm jobs of Dask workers.
    ranks_per_solve
        How many MPI ranks share each antenna solve.
    shard
        I/N does only every Nth tile, starting at I, which counts from 0.
    overwrite
        Replace the store. Anything that is not an hpcmimo store is left alone.
    dashboard
        The PORT of Dask's dashboard on loopback, or HOST:PORT to let other machines in.
    report
        Save Dask's performance report in this HTML file.
    debug
        Show the tracebacks of errors and of failed tasks.
    """
    options = Options(backend, workers, scheduler, slurm_jobs, dashboard, report, ranks_per_solve, shard, overwrite)
    store = output or Path(f"{job.stem}.zarr")
    with prepared(store, wanted=not _follows() and shard is None) as show:
        return led(options, partial(_lead, job, settings, store, options, debug, show))


def _follows() -> bool:
    return bool((launch := find_launch()) and launch.rank)


def led(options: Options, lead: Callable[["MpiWorld | None"], int]) -> int:
    """The exit status of a command that runs jobs. Under MPI only the first rank calls `lead` and reports errors."""
    with on_stop_signal(_quit):
        if not options.uses_mpi:
            return lead(None)
        from hpcmimo.cluster.first_rank import on_first_rank

        try:
            return on_first_rank(lead)
        except Exception as error:
            if _follows():
                raise Echo from error
            raise


def _quit(_: int) -> None:
    """Before and after the tasks there is nothing to finish, and an exception could be lost in some library."""
    write_past_launcher("Stopped. The same command resumes.\n")
    os._exit(STOPPED)


def _lead(
    job: Path,
    settings: list[str] | None,
    store: Path,
    options: Options,
    debug: bool,
    show: Callable[[], None],
    world: "MpiWorld | None",
) -> int:
    options.check()
    loaded = load_job(job, settings)
    from hpcmimo.cluster.progress import duration_text
    from hpcmimo.cluster.runner import run_job

    summary = run_job(loaded, store, options, world)
    for text in summary.warnings:
        warn(text)
    for failure in summary.failures[:_LISTED]:
        print(f"{failure.trace if debug else ''}error: {failure.name} ({failure.error})", file=sys.stderr)
    counts = f"{summary.done:,} of {summary.tiles:,} tiles done after {duration_text(summary.seconds)}"
    if summary.stopped:
        print(f"{store}: stopped with {counts}. The same command resumes.", flush=True)
        return STOPPED
    if failed := len(summary.failures):
        tasks = f"{failed:,} task{'s' * (failed > 1)}"
        print(f"{store}: {counts}, and {tasks} failed. The same command retries what is missing.", flush=True)
        return FAILED
    print(f"{store}: {counts}." + ("" if summary.complete else " Other shards have yet to finish."), flush=True)
    if summary.complete and world and world.comm.size * summary.tiles > _MOST_WAITING:
        print(f"The ranks do not wait for a picture. To draw it: hpcmimo plot {store}", flush=True)
    elif summary.complete:
        show()
    return COMPLETE
