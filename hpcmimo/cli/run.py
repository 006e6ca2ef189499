"""hpcmimo run"""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from hpcmimo.cli.shared import COMPLETE, FAILED, STOPPED, Flag, JobFile, Settings, load_job, picture_beside, warn
from hpcmimo.errors import InputError


def run(
    job: JobFile,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    backend: str | None = None,
    workers: int | None = None,
    shard: str | None = None,
    settings: Settings = None,
    overwrite: Flag = False,
) -> int:
    """Run a job, or resume it if the store holds part of it.

    Parameters
    ----------
    output
        The store. By default the job's name with .zarr, in the current folder.
    backend
        serial or dask. By default local Dask workers, or this process if the job is shorter than their start-up.
    workers
        How many workers. By default one for each core.
    shard
        I/N does only every Nth tile, starting at I, which counts from 0.
    overwrite
        Replace the store. Anything that is not an hpcmimo store is left alone.
    """
    from hpcmimo.sweep.options import Options

    options = Options(backend=backend, workers=workers, shard=shard, overwrite=overwrite)
    loaded, store = load_job(job, settings), output or Path(f"{job.stem}.zarr")
    from hpcmimo.sweep.progress import duration_text
    from hpcmimo.sweep.runner import run_job

    summary = run_job(loaded, store, options)
    for text in summary.warnings:
        warn(text)
    for failure in summary.failures[:5]:
        print(f"error: {failure.name} ({failure.error})", file=sys.stderr)
    counts = f"{summary.done:,} of {summary.tiles:,} tiles done after {duration_text(summary.seconds)}"
    if summary.stopped:
        print(f"{store}: stopped with {counts}. The same command resumes.")
        return STOPPED
    if summary.done < summary.tiles:
        print(
            f"{store}: {counts}, and {len(summary.failures):,} tasks failed. The same command retries what is missing."
        )
        return FAILED
    print(f"{store}: {counts}." + ("" if summary.complete else " Other shards have yet to finish."))
    if summary.complete:
        _show(store)
    return COMPLETE


def _show(store: Path) -> None:
    from hpcmimo.cli.figures import print_figures
    from hpcmimo.plots.result import plot_result
    from hpcmimo.sweep.manifest import open_store

    with open_store(store) as result:
        print_figures(result)
        try:
            plot_result(result, picture_beside(store))
            print(f"Picture: {picture_beside(store)}")
        except InputError as error:
            warn(f"the store is complete, but there is no picture. {error}")
