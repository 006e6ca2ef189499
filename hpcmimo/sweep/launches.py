"""The rays of a radio map as tasks.

A launch holds the rays of one transmitter in one scene at one frequency, and serves all antennas, orientations and
SNRs. Its steps are a pilot run, and then rounds of batches. Each round ends in a tally, which decides on the next
round.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from hpcmimo.errors import SolveError
from hpcmimo.job.fields import KeyFault
from hpcmimo.job.job import Case, Job
from hpcmimo.job.rays import RadioMap
from hpcmimo.job.sections import Place, combinations, places
from hpcmimo.rays.radio_map.schedule import SECONDS_PER_SEGMENT, AccuracyGoal, Round, aim_for
from hpcmimo.sweep.dimensions import KEPT_PATHS, channel_dims, port_counts, search_axes
from hpcmimo.sweep.solves import Arrays

_MANY = 32  # launches, which keep the workers busy without being split
_SHORT, _SMALL = 20.0, 2**28  # seconds and bytes of a launch that a single task may do


@dataclass(frozen=True)
class LaunchStep:
    """One task of a launch."""

    launch: int
    place: Place = field(compare=False)
    round: int = 0  # the pilot is round 0
    batch: int | None = None  # None for the step that ends the round

    @property
    def name(self) -> str:
        if self.batch is not None:
            return f"batch-{self.launch}-{self.round}-{self.batch}"
        return f"tally-{self.launch}-{self.round}" if self.round else f"pilot-{self.launch}"


class Read(Protocol):
    def __call__(self, step: LaunchStep, *keys: str) -> Arrays:
        """Some or all arrays of a step's result. It raises a SolveError if the step is not done."""


def round_after(end: LaunchStep, read: Read) -> Round:
    batches, segments, share = read(end, "next")["next"]
    return Round(int(batches), int(segments), float(share))


def batches_after(end: LaunchStep, read: Read) -> list[LaunchStep]:
    return [replace(end, round=end.round + 1, batch=i) for i in range(round_after(end, read).batches)]


def stages(pilots: Iterable[LaunchStep], read: Read) -> Iterator[tuple[str, list[LaunchStep]]]:
    """The steps of some launches, stage by stage. Each stage must be done before the next is asked for."""
    name, ends = "pilot runs", list(pilots)
    while ends:
        yield name, ends
        batches: list[LaunchStep] = []
        for end in ends:
            try:
                batches += batches_after(end, read)
            except SolveError:  # the tiles will say so
                continue
        ends = [replace(step, batch=None) for step in batches if step.batch == 0]
        if ends:
            yield f"rays, round {ends[0].round}", batches
            name = f"sums, round {ends[0].round}"


def aim_of(case: Case) -> AccuracyGoal:
    channel, grid = case.channel, case.rx.grid
    assert isinstance(channel, RadioMap) and case.tx.position
    coordinates = (grid.x, grid.y, grid.z) if grid else case.rx.listed_points.T
    return aim_for(channel.accuracy_db, channel.max_segments, case.tx.position, coordinates, bool(grid))


def slots_for(case: Case, modes: int, links: int = 1) -> int:
    """How many paths a cell keeps: enough for the channel's eigenmodes, and more where that costs little."""
    slots = np.clip(2**16 // math.prod(case.rx.sizes.values()), min(64 * modes, 1024), 1024)
    return round(slots * min(math.sqrt(links), 4))


@dataclass(frozen=True)
class Launches:
    """All launches of a job, and what one of them costs at most."""

    axes: dict[str, int]  # along which they differ
    sharing: dict[str, int]  # the axes of one launch's links
    slots: int = 0
    segments: float = 0.0
    batches: int = 0  # in the first round
    seconds: float = 0.0
    memory: float = 0.0

    def __len__(self) -> int:
        return math.prod(self.axes.values()) if self.axes else 0

    @property
    def within_tiles(self) -> bool:
        """Whether there are so many short launches that each is best done by one tile."""
        return len(self) >= _MANY and self.seconds < _SHORT and self.memory < _SMALL

    def pilot(self, place: Place) -> LaunchStep:
        own = {name: place.get(name, 0) for name in self.axes}
        return LaunchStep(int(np.ravel_multi_index(tuple(own.values()), tuple(self.axes.values()))), own)

    def pilots(self, tiles: Iterable[Mapping[str, range]]) -> list[LaunchStep]:
        """The first steps of the launches that some tiles need."""
        parts = dict.fromkeys(tuple(tile[name] for name in self.axes) for tile in tiles)
        return [self.pilot(place) for part in parts for place in places(dict(zip(self.axes, part, strict=True)))]


def launches_of(job: Job, sizes: Mapping[str, int]) -> Launches:
    """An accuracy that is far out of reach is refused here."""
    if not job.channel.at({}).fading:
        return Launches({}, {})
    named = {name: size for name, size in sizes.items() if name in job.axis_sizes and name in channel_dims(job)}
    axes = {name: size for name, size in sizes.items() if name in search_axes(job)}
    sharing = {name: size for name, size in named.items() if name not in axes}
    links, cells = math.prod(sharing.values()), math.prod(job.receiver_sizes.values())
    slots, aims = 0, []
    for place in combinations(named, 64):
        slots = max(slots, slots_for(case := job.case(place), min(port_counts(job, place)), links))
        aims.append(aim := aim_of(case))
        if aim.expected > 100 * aim.most:
            with job.channel.blame(place):
                raise KeyFault(
                    f"would take about {aim.expected:.0e} ray segments, and max_segments is {aim.most:.0e}. "
                    "Raise either key, or use larger cells",
                    "accuracy_db",
                )
    with_paths = "paths" in job.output.extra
    slots = max(slots, KEPT_PATHS * with_paths)
    aim = max(aims, key=lambda aim: aim.segments)
    seconds = aim.segments * SECONDS_PER_SEGMENT * (0.9 + 0.1 * links) + 0.05 * links
    memory = 3e7 + cells * (300 + 200 * links + (200 + 400 * with_paths) * slots) + 1e6 * links
    return Launches(axes, sharing, slots, aim.segments, aim.first_round.batches, seconds, memory)
