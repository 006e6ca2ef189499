"""The kinds of task, and their outcomes. Backends use only the functions here, and never ask for a task's kind."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hpcmimo.errors import SolveError
from hpcmimo.store.ledger import tile_name
from hpcmimo.store.writer import Writer
from hpcmimo.sweep.launches import LaunchStep
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.solves import Arrays, Solve


@dataclass(frozen=True)
class Probe:
    """Compute a task again that another build has finished, and compare the two results."""

    name: str
    task: "Task"


Task = Solve | LaunchStep | Probe | int  # an int is the number of a tile; every other kind has a `name`
Solved = dict[str, Arrays]  # the results of solves, by name


def task_name(task: Task) -> str:
    return tile_name(task) if isinstance(task, int) else task.name


def task_label(task: Task) -> str:
    """The name under which a dashboard groups tasks of this kind."""
    return (
        "antenna-solve"
        if isinstance(task, Solve)
        else task_name(task).partition("-")[0].replace("tile", "channel-tile")
    )


def spans_ranks(task: Task) -> bool:
    """Whether a group of MPI ranks does the task together, under --ranks-per-solve."""
    return spans_ranks(task.task) if isinstance(task, Probe) else isinstance(task, Solve)


def task_ranges(plan: Plan, task: Task) -> dict[str, range]:
    """The part of the sweep that a task covers."""
    if isinstance(task, Probe):
        return task_ranges(plan, task.task)
    if isinstance(task, Solve):
        return {name: range(i, i + 1) for name, i in task.place.items()} | {"frequency": task.frequencies}
    if isinstance(task, LaunchStep):
        return {name: range(i, i + 1) for name, i in task.place.items()}
    return plan.tiling.tile(task)


@dataclass(frozen=True)
class Outcome:
    task: Task
    # busy: another process has the task, so ask again later. differs: a probe has found other values.
    state: Literal["done", "failed", "stopped", "busy", "differs"]
    error: str = ""
    trace: str = ""
    fatal: bool = False  # the next task would fail alike, so the run ends

    @property
    def name(self) -> str:
        return task_name(self.task)


# A backend passes some solves on to all workers, and has tasks done in any order. It begins none after a stop.
Run = Callable[[Sequence[Task], Solved], Iterator[Outcome]]


@dataclass(frozen=True)
class Work:
    """All that a worker needs. It is sent once; after that a task is a few bytes."""

    plan: Plan
    ledger: Writer
    retried: frozenset[str] = frozenset()  # the runs whose failures this one tries again: those before it
    solved: Solved = field(default_factory=dict)  # what the driver has passed on, so that workers open no file for it

    @property
    def run(self) -> str:
        """Tells this run from others on the same store."""
        return self.ledger.run

    @property
    def stop_file(self) -> Path:
        """Its presence asks this run's workers to stop, on whichever machine they are."""
        return self.ledger.lease / "stop"

    def read_step(self, step: LaunchStep, *keys: str) -> Arrays:
        """Some or all arrays of a step's result. The step's own stage has verified them."""
        if not self.ledger.record(step.name):
            raise SolveError(f"it needs the {self.describe(step)}, which has failed")
        return self.ledger.result(step.name, *keys, kept=False)

    def search_of(self, task: Task) -> Hashable:
        """Equal for tasks that need the same search of paths, or the same launch of rays."""
        axes = self.plan.tile_costs.geometry_axes
        return tuple(part for name, part in task_ranges(self.plan, task).items() if name in axes)

    def search_cost(self, task: Task) -> float:
        """The time of that search, in units of the task's own."""
        costs = self.plan.tile_costs
        return costs.search.start_seconds / costs.seconds(self.plan.tiling.shape) if isinstance(task, int) else 0.0

    def describe(self, task: Task) -> str:
        """A task's parameters, for people."""
        if isinstance(task, Probe):
            return self.describe(task.task)
        job, parts = self.plan.job, []
        if isinstance(task, Solve):
            parts.append(f"{task.side} solve" + ("" if task.port is None else f" of port {task.port}"))
        if isinstance(task, LaunchStep):
            parts.append(f"{'pilot run' if not task.round else f'round {task.round}'} of the rays")
        for name, part in task_ranges(self.plan, task).items():
            ends = dict.fromkeys((part[0], part[-1]))
            if name == "frequency":
                parts.append(" to ".join(f"{job.solved_frequencies[i] / 1e9:g}" for i in ends) + " GHz")
            elif name in job.parameters:
                parts.append(f"{name} = " + " to ".join(str(job.parameters[name].at(i)) for i in ends))
            else:
                parts.append(f"{name}[{part.start}:{part.stop}]")
        return ", ".join(parts)
