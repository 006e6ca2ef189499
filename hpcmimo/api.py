"""Running jobs and opening their results from Python."""

import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from hpcmimo.errors import ModelWarning, SolveError, Stopped
from hpcmimo.job.job import Job
from hpcmimo.sweep.manifest import open_store
from hpcmimo.sweep.options import Options
from hpcmimo.sweep.runner import run_job

PathLike = str | os.PathLike[str]


def run(
    job: Job | Mapping[str, Any] | PathLike,
    store: PathLike | None = None,
    *,
    backend: str | None = None,
    workers: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Run a job, or resume it if `store` holds part of it, and return the result.

    `job` is a `Job`, its tables as dicts, or a job file. Without a store the result is kept in memory only. The other
    arguments are the options of `hpcmimo run`. Raises InputError before anything is written, SolveError if some work
    failed, and Stopped after a signal; what was finished stays in the store.
    """
    options = Options(backend=backend, workers=workers, shard=shard, overwrite=overwrite, quiet=quiet)
    job = job if isinstance(job, Job) else Job(job) if isinstance(job, Mapping) else Job.load(job)
    if store is not None:
        return _run(job, Path(store), options)
    with tempfile.TemporaryDirectory(prefix="hpcmimo-") as folder:
        return _run(job, Path(folder, "result.zarr"), options).load()


def _run(job: Job, store: Path, options: Options) -> xr.Dataset:
    summary = run_job(job, store, options)
    for text in summary.warnings:
        warnings.warn(text, ModelWarning, stacklevel=3)
    if summary.stopped:
        raise Stopped(f"stopped with {summary.done} of {summary.tiles} tiles done; the same call resumes")
    if summary.failures:
        raise SolveError(f"{len(summary.failures)} tasks failed. The first: {summary.failures[0].error}")
    return open_store(store)


def open(store: PathLike) -> xr.Dataset:
    """A store's result, finished or not. Values are read when they are used."""
    return open_store(Path(store))
