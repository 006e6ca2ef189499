"""Running one job after another on the same backend."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import xarray as xr

from hpcmimo.cluster.first_rank import on_first_rank
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.ranks import MpiWorld
from hpcmimo.cluster.runner import run_job
from hpcmimo.errors import ModelWarning, SolveError, Stopped
from hpcmimo.job.job import Job
from hpcmimo.store.manifest import open_store

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    options: Options
    world: MpiWorld | None
    warnings: list[str] = field(default_factory=list)  # of all runs so far

    def say(self, message: str) -> None:
        """Show progress."""
        Reporter(self.options.quiet).say(message)

    def complete(self, job: Job, store: Path) -> None:
        """Run or resume a job. Raise unless all of its work gets done."""
        summary = run_job(job, store, self.options, self.world)
        self.warnings.extend(summary.warnings)
        # Also if the signal came during the last task: the caller may have more runs to start.
        if summary.signalled:
            raise Stopped(f"stopped with {summary.done} of {summary.tiles} tiles done; the same call resumes")
        if summary.failures:
            first = summary.failures[0]
            error = SolveError(f"{len(summary.failures)} of the tasks failed. The first: {first.error}")
            error.add_note(first.trace)
            raise error

    def result(self, job: Job) -> xr.Dataset:
        """Run a job in a temporary store, and return its result in memory."""
        with self.opened(job) as result:
            return result.load()

    @contextlib.contextmanager
    def opened(self, job: Job) -> Iterator[xr.Dataset]:
        """Run a job in a temporary store, which lasts until the block ends."""
        # Other nodes see the current folder, but seldom this one's temporary folder.
        options, world = self.options, self.world
        spread = (
            options.scheduler is not None or options.slurm_jobs or (world and world.ranks_on_node < world.comm.size)
        )
        with tempfile.TemporaryDirectory(prefix="hpcmimo-", dir="." if spread else None) as folder:
            self.complete(job, Path(folder))
            yield open_store(Path(folder))


def with_runner(options: Options, work: Callable[[Runner], Result]) -> Result:
    """Call `work`, and give the warnings of its runs. Under MPI the first rank calls it, and all get its result."""
    said: list[str] = []

    def lead(world: MpiWorld | None) -> Result:
        options.check()
        return work(Runner(options, world, said))

    try:
        return on_first_rank(lead, raise_if_signalled=True) if options.uses_mpi else lead(None)
    finally:
        for text in dict.fromkeys(said):
            warnings.warn(text, ModelWarning, stacklevel=3)
