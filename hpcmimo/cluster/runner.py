"""A run: find what the store lacks, have a backend do it, and say how it went."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcmimo.cluster.backends import Remaining, check_backend, start_backend
from hpcmimo.cluster.options import Options
from hpcmimo.cluster.probes import other_builds
from hpcmimo.cluster.progress import Reporter
from hpcmimo.cluster.ranks import MpiWorld
from hpcmimo.cluster.signals import Stop, on_stop_signal
from hpcmimo.cluster.stages import Driver, Stage
from hpcmimo.cluster.tasks import Outcome, Probe, Task, Work
from hpcmimo.errors import Stopped
from hpcmimo.job.job import Job
from hpcmimo.store.folder import require_place, tidy, use_store
from hpcmimo.store.ledger import Ledger, add_warnings, read_many, tile_name
from hpcmimo.store.writer import LeaseLost
from hpcmimo.sweep.flags import FLAGS
from hpcmimo.sweep.launches import stages
from hpcmimo.sweep.plan import Plan, make_plan
from hpcmimo.sweep.resources import require_disk


@dataclass(frozen=True)
class RunSummary:
    tiles: int  # of this run's shard
    kept: int  # done before this run
    done: int
    complete: bool  # the whole store
    failures: list[Outcome]
    stopped: bool  # by a signal, before all was done
    signalled: bool
    warnings: list[str]
    seconds: float


def run_job(job: Job, store: Path, options: Options, world: MpiWorld | None = None) -> RunSummary:
    """Run or resume a job; under MPI, on the first rank. Bad input raises an InputError before anything is written."""
    started, reporter, stop = time.monotonic(), Reporter(options.quiet), world.stop if world else Stop()
    plan = make_plan(job)
    require_place(plan, store, options.overwrite)
    check_backend(plan, options, world)
    if stop.requested:
        raise Stopped("stopped before any work")
    with use_store(plan, store, options.overwrite) as (plan, ledger):
        earlier = (ledger.record(name, "failed") or {} for name in ledger.names("failed"))
        work = Work(plan, ledger, frozenset(record.get("run", "") for record in earlier))
        with ledger.in_use():
            solves, tiles = _stages(plan, ledger, *options.share)
            require_disk(plan, store, len(tiles.pending) / len(plan.tiling))
            if tiles.kept:
                reporter.say(f"Resuming: {tiles.kept:,} of {len(tiles.names):,} tiles are done.")
            done, failures = _do(work, solves, tiles, options, world, reporter, stop)
        if not ledger.holds_lease():
            # Where locks do not reach, a twin of this run that has completed the store removes all leases.
            if len(ledger.intact(tiles.names)) < len(tiles.names) or other_builds(work):
                raise LeaseLost(store)
            done, failures = len(tiles.pending), []
        done += tiles.kept
        whole = done == len(tiles.names) and not failures
        complete = whole and ledger.names("done").issuperset(map(tile_name, range(len(plan.tiling))))
        if complete:
            tidy(ledger)
    warnings = _warnings(plan, ledger, solves.names + tiles.names)
    stopped = stop.signalled and done + sum(isinstance(f.task, int) for f in failures) < len(tiles.names)
    seconds = time.monotonic() - started
    return RunSummary(
        len(tiles.names), tiles.kept, done, complete, failures, stopped, stop.signalled, warnings, seconds
    )


def _stages(plan: Plan, ledger: Ledger, shard: int, shards: int) -> tuple[Stage, Stage]:
    every_tile = range(len(plan.tiling))
    tiles = every_tile[shard::shards]
    solves = _turned(list(plan.solves_for(tiles)), shard, shards)
    return (
        Stage.of("solves", solves, ledger, lambda: list(plan.solves_for(every_tile))),
        Stage.of("tiles", tiles, ledger, lambda: every_tile),
    )


def _turned(tasks: Sequence[Task], shard: int, shards: int) -> list[Task]:
    """Shards start at different tasks of those that all need, and so share them out even without locks."""
    turn = len(tasks) * shard // shards
    return [*tasks[turn:], *tasks[:turn]]


def _do(
    work: Work, solves: Stage, tiles: Stage, options: Options, world: MpiWorld | None, reporter: Reporter, stop: Stop
) -> tuple[int, list[Outcome]]:
    """Start workers if there is anything to do. Return how many tiles they have done, and what has failed."""
    plan = work.plan
    solving, tiling = (len(stage.pending) + len(stage.probes(work)[0].pending) for stage in (solves, tiles))
    if not solving and not tiling:
        if options.report:
            reporter.say(f"There was nothing to do, so {options.report} is not written.")
        return 0, []
    left = Remaining(solving / max(len(solves.names), 1), tiling / len(plan.tiling))
    stop.file = work.stop_file
    with on_stop_signal(stop.on_signal), start_backend(work, options, world, left, reporter, stop) as run:
        driver = Driver(work, run, reporter, stop)
        driver.do(solves)
        driver.pass_on(solves)
        numbers = (
            task.task if isinstance(task, Probe) else task for task in tiles.pending + tiles.probes(work)[0].pending
        )
        for name, steps in stages(plan.pilots_for(n for n in numbers if isinstance(n, int)), work.read_step):
            driver.do(Stage.of(name, _turned(steps, *options.share), work.ledger))
        work.ledger.start_clock()
        return driver.do(tiles), driver.failures


def _warnings(plan: Plan, ledger: Ledger, names: Sequence[str]) -> list[str]:
    """What the solvers and models had to say, in this run or an earlier one."""
    said, flagged = list(plan.solve_costs.warnings), Counter[str]()
    for record in filter(None, read_many(ledger.record, names)):
        add_warnings(said, record)
        flagged.update(record.get("flags", {}))
    for bit, (flag, meaning) in FLAGS.items():
        if flagged[flag]:
            total = math.prod(plan.sizes[dim] for dim in plan.variables["model_warning"].dims)
            said.append(f"{flagged[flag]:,} of {total:,} links {meaning}. They have bit {bit} of model_warning set.")
    return said
