"""Running jobs and opening their results from Python."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from hpcmimo.cluster.options import Options
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.job.job import Job
from hpcmimo.planner.documents import JobLike, as_job, check_job_path, variant
from hpcmimo.planner.runs import Runner, with_runner
from hpcmimo.results.traces import paths_of
from hpcmimo.store.manifest import is_store, open_store
from hpcmimo.sweep.plan import make_plan
from hpcmimo.sweep.resources import byte_text, usable_memory

if TYPE_CHECKING:
    from hpcmimo.planner.survey.calibration import Calibration

PathLike = str | os.PathLike[str]


def run(
    job: Job | Mapping[str, Any] | PathLike,
    store: PathLike | None = None,
    *,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    slurm_jobs: int | None = None,
    dashboard: str | None = None,
    report: PathLike | None = None,
    ranks_per_solve: int = 1,
    shard: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Run a job, or resume it if `store` holds part of it, and return the result.

    `job` is a `Job`, its tables as dicts, or a job file. Without a store the result is kept in memory only. The other
    arguments are the options of `hpcmimo run`; `scheduler` may also be a Dask cluster or client. Under an MPI launcher
    all ranks make the same call, and all get the result or the error.

    Raises InputError before anything is written, SolveError if some work failed, and Stopped after a signal; what was
    finished stays in the store.
    """
    saved = None if report is None else Path(report)
    options = Options(
        backend, workers, scheduler, slurm_jobs, dashboard, saved, ranks_per_solve, shard, overwrite, quiet
    )

    def lead(runner: Runner) -> xr.Dataset | None:
        if store is None:
            return runner.result(as_job(job))
        runner.complete(as_job(job), Path(store))
        return None

    result = with_runner(options, lead)
    return result if result is not None else open_store(Path(store or ""))


def compare(job: JobLike, survey: PathLike, **options: Any) -> xr.Dataset:
    """Predict each link of a survey's file with a job, and return both along the dimension `link`.

    The attributes hold the errors over all links. `options` are those keywords of `run` that concern the backend.
    """
    from hpcmimo.planner.survey.comparison import compare_job

    return with_runner(Options(**options), lambda runner: compare_job(as_job(job), Path(survey), runner))


def calibrate(job: JobLike, survey: PathLike, output: PathLike | None = None, **options: Any) -> "Calibration":
    """Fit a job's scene to a survey's file. The new job is in the result, and is written to `output` if that is given.

    `options` are as for `compare`.
    """
    from hpcmimo.planner.survey.calibration import calibrate_job

    def lead(runner: Runner) -> "Calibration":
        loaded = as_job(job)
        if output is not None:
            check_job_path(loaded, Path(output))
        result = calibrate_job(loaded, Path(survey), runner)
        if output is not None:
            result.save(Path(output))
        return result

    return with_runner(Options(**options), lead)


def trace(job: JobLike, store: PathLike | None = None, *, max_paths: int | None = None, **options: Any) -> xr.Dataset:
    """The paths of a "rays" job, along a dimension `path` with each receiver's strongest first.

    The sum of `channel` over `path` is H. With a `store` the paths go to Zarr, and are read when they are used.
    `max_paths` keeps only so many for each receiver. Without it, a first run counts the paths. The other `options` are
    those of `run`.
    """
    typed = as_job(job)
    if not all(channel.exact_paths for channel in typed.channel.tables):
        raise InputError(f'{typed.source.name}: channel.model: only the model "rays" has exact paths to trace.')
    document, output = typed.resolved(), typed.output
    if max_paths is None and "max_paths" in output.model_fields_set:
        max_paths = output.max_paths
    if max_paths is None and store is not None and is_store(Path(store)) and not options.get("overwrite"):
        max_paths = open_store(Path(store)).sizes.get("path")
    if max_paths is None:
        if options.get("shard"):
            raise InputError("A shard cannot count the paths of the whole job. Give max_paths.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            max_paths = max(1, int(run(variant(typed, document | {"output": {}}), **options)["path_count"].max()))
    typed = variant(typed, document | {"output": {"extra": [*output.extra, "paths"], "max_paths": max_paths}})
    if store is None and (size := make_plan(typed).store_bytes) > usable_memory() / 2:
        raise InputError(f"{typed.source.name}: the paths take {byte_text(size)}. Give a store, or lower max_paths.")
    return paths_of(run(typed, store, **options))


def open(store: PathLike) -> xr.Dataset:
    """A store's result, finished or not. Values are read when they are used."""
    return open_store(Path(store))
