"""A run: find what the store lacks, have a backend do it, and say how it went."""

import contextlib
import itertools
import math
import threading
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcmimo.job.job import Job
from hpcmimo.sweep.backends import Backend, choose_backend
from hpcmimo.sweep.ledger import Ledger, tile_name
from hpcmimo.sweep.options import Options
from hpcmimo.sweep.plan import Plan, make_plan
from hpcmimo.sweep.progress import Reporter
from hpcmimo.sweep.resources import require_disk
from hpcmimo.sweep.signals import on_stop_signal
from hpcmimo.sweep.store import prepare_store, tidy
from hpcmimo.sweep.tasks import Outcome, Task, Work
from hpcmimo.sweep.variables import FLAGS


@dataclass(frozen=True)
class Summary:
    tiles: int  # of this run's shard
    kept: int  # done before this run
    done: int
    complete: bool  # the whole store
    failures: list[Outcome]
    stopped: bool
    warnings: list[str]
    seconds: float


def run_job(job: Job, store: Path, options: Options) -> Summary:
    """Run or resume a job. Bad input raises an InputError before anything is written."""
    started, reporter = time.monotonic(), Reporter(options.quiet)
    plan = make_plan(job)
    choose_backend(plan, options, plan.seconds)
    plan = prepare_store(plan, store, options.overwrite)
    ledger, (shard, shards) = Ledger(store), options.share
    mine = range(shard, len(plan.tiling), shards)
    with ledger.in_use():
        recorded = ledger.names("done")
        tiles = [n for n in mine if tile_name(n) not in recorded or not ledger.is_done(tile_name(n))]
        require_disk(plan, store, len(tiles) / len(plan.tiling))
        needed = list(plan.solves_for(mine))
        solves = [solve for solve in needed if not ledger.is_done(solve.name)]
        # Shards start at different solves, and so share them out instead of queueing for the first.
        turn = len(solves) * shard // shards
        stages: list[tuple[str, int, Sequence[Task]]] = [
            ("solves", len(needed), solves[turn:] + solves[:turn]),
            ("tiles", len(mine), tiles),
        ]
        seconds = plan.tile_seconds * len(tiles) / len(plan.tiling) + plan.solve_costs.seconds * len(solves) / max(
            len(needed), 1
        )
        work = Work(plan, store.resolve(), uuid.uuid4().hex)
        if len(tiles) < len(mine):
            reporter.say(f"Resuming: {len(mine) - len(tiles):,} of {len(mine):,} tiles are done.")
        states, failures, stopped = _run_stages(work, stages, choose_backend(plan, options, seconds), reporter)
    kept = len(mine) - len(tiles)
    done = kept + states["done"]
    complete = done == len(mine) and ledger.names("done") >= set(map(tile_name, range(len(plan.tiling))))
    tidy(store, complete)
    warnings = _warnings(plan, ledger, [*(solve.name for solve in needed), *map(tile_name, mine)])
    return Summary(
        len(mine), kept, done, complete, failures, stopped and done < len(mine), warnings, time.monotonic() - started
    )


def _run_stages(
    work: Work, stages: Sequence[tuple[str, int, Sequence[Task]]], backend: Backend, reporter: Reporter
) -> tuple[Counter[str], list[Outcome], bool]:
    """The states of the last stage's tasks, all failures, and whether a signal ended the run."""
    ledger, ending, signalled = Ledger(work.store), threading.Event(), threading.Event()
    states: Counter[str] = Counter()
    failures: list[Outcome] = []

    def end() -> None:
        ending.set()
        with contextlib.suppress(OSError):
            ledger.scratch(work.stop_file.name).touch()

    def stop() -> None:
        signalled.set()
        end()

    if not any(tasks for _, _, tasks in stages):
        return states, failures, False
    with on_stop_signal(stop), backend.start(work, reporter, ending) as run:
        for name, total, tasks in stages:
            states = Counter()
            if not tasks or ending.is_set():
                continue
            with reporter.stage(name, total, total - len(tasks), ledger.notes) as advance:
                for outcome in run(itertools.takewhile(lambda _: not ending.is_set(), tasks)):
                    states[outcome.state] += 1
                    if outcome.state != "stopped":
                        advance()
                    if outcome.state == "failed":
                        failures.append(outcome)
                    if outcome.fatal:
                        end()
    work.stop_file.unlink(missing_ok=True)
    return states, failures, signalled.is_set()


def _warnings(plan: Plan, ledger: Ledger, names: Sequence[str]) -> list[str]:
    """What the solvers and models had to say, in this run or an earlier one."""
    said, flagged = dict.fromkeys(plan.solve_costs.warnings), Counter[str]()
    for record in filter(None, map(ledger.record, names)):
        flagged.update(record.get("flags", {}))
        said |= {text: None for text in record.get("warnings", ()) if not any(old.endswith(text) for old in said)}
    for bit, (flag, meaning) in FLAGS.items():
        if flagged[flag]:
            total = math.prod(plan.sizes[dim] for dim in plan.variables["model_warning"].dims)
            said[f"{flagged[flag]:,} of {total:,} links {meaning}. They have bit {bit} of model_warning set."] = None
    return list(said)
