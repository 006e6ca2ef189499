"""Doing the steps of a radio map's launches, and reading their results."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcmimo.errors import SolveError
from hpcmimo.job.job import TRANSMITTER, Job
from hpcmimo.job.rays import RadioMap
from hpcmimo.job.sections import Place, places
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.radio_map.cells import grid_cells, point_cells
from hpcmimo.rays.radio_map.coherency import Links, links_of
from hpcmimo.rays.radio_map.estimate import MapEstimate, joined_paths
from hpcmimo.rays.radio_map.setup import Setup, setup_of
from hpcmimo.rays.radio_map.steering import Guide
from hpcmimo.rays.radio_map.trail import TRAIL_LENGTH
from hpcmimo.rays.radio_map.transport import run_batch
from hpcmimo.rays.radio_map.world import world_of
from hpcmimo.sweep.ends import terminated_arrays
from hpcmimo.sweep.launches import Launches, LaunchStep, Read, aim_of, batches_after, round_after, stages
from hpcmimo.sweep.solves import Arrays, Library

_MOST_TRAPPED = 1e-4  # of the power
_NORMALIZED_NOISE = 1e-13  # the gain down to which a normalized channel is mapped
_Record = TypeVar("_Record", MapEstimate, Guide, Links)


class Result(NamedTuple):
    estimate: MapEstimate
    paths: np.ndarray  # (cells, slots)
    noisy: np.ndarray  # (cells, links) the receivers that keep the map from its accuracy


class Launch:
    """One launch. Without `read`, it does all its steps itself, with the same result."""

    def __init__(self, job: Job, launches: Launches, library: Library, pilot: LaunchStep, read: Read | None) -> None:
        self._job, self._launches, self._library, self._pilot = job, launches, library, pilot
        self._case, self._own = job.case(pilot.place), dict[LaunchStep, Arrays]()
        self._read: Read = read or (lambda step, *_: self._own[step])
        self._result: Result | None = None
        self._alone, self._aim = read is None, aim_of(self._case)
        self._places = [{**pilot.place, **x} for x in places({n: range(size) for n, size in launches.sharing.items()})]

    def link_number(self, place: Place) -> int:
        sharing = self._launches.sharing
        return int(np.ravel_multi_index([0, *(place[name] for name in sharing)], (1, *sharing.values())))

    def run(self, step: LaunchStep) -> Arrays:
        seed = [self._job.seed, step.place.get(TRANSMITTER, 0), step.round]
        if not step.round:
            return self._run_pilot(seed)
        before = replace(step, round=step.round - 1, batch=None)
        if step.batch is None:
            return self._run_tally(before)
        size = round_after(before, self._read)
        slots = math.ceil(2 * self._launches.slots * size.share)
        kept = TRAIL_LENGTH * ("paths" in self._job.output.extra)
        batch = run_batch(*self._guided, size.segments, [*seed, step.batch], slots, kept)
        return _arrays(batch.estimate) | {"paths": batch.paths}

    @property
    def result(self) -> Result:
        # In Python 3.11 all instances share the lock of a cached property, so threads would launch in turns.
        self._result = self._result or self._finish()
        return self._result

    def _finish(self) -> Result:
        for _, steps in stages([self._pilot], self._read) if self._alone else ():
            self._own |= {step: self.run(step) for step in steps}
        end = self._pilot
        while round_after(end, self._read).batches:
            end = replace(end, round=end.round + 1)
        arrays, accuracy = self._read(end), self._aim.accuracy_db
        self._own.clear()
        estimate = _record(MapEstimate, arrays)
        missed = estimate.accuracy_db(self._noise) > accuracy
        return Result(
            estimate, arrays["paths"], missed & estimate.counted(self._noise) & (estimate.error_db > accuracy)
        )

    def _run_pilot(self, seed: list[int]) -> Arrays:
        # It imports SciPy's image filters, which take a fifth of a second that no other task should pay.
        from hpcmimo.rays.radio_map.guide import pilot

        (tx, sent), (rx, received) = self._distinct("tx"), self._distinct("rx")
        links = links_of(tx, rx, list(zip(sent, received, strict=True)))
        guide, estimate = pilot(self._setup(links), self._noise, self._aim.pilot_segments, seed)
        if estimate.trapped > _MOST_TRAPPED:
            raise SolveError(
                "the transmitter is sealed in by walls without loss, at least in some directions, so those rays never "
                'end. Move it out, or give the walls a real material, such as itu = "metal"'
            )
        return _arrays(guide) | _arrays(links) | {"next": np.array(self._aim.first_round)}

    def _distinct(self, side: str) -> tuple[list[Terminated], list[int]]:
        """The different arrays that one end has in the links, and which of them each link has."""
        station = self._job.station(side, self._pilot.place)
        axes = [*station.end.axes, *station.antenna.axes, *self._job.channel.axes]
        keys = [tuple(place[name] for name in axes) for place in self._places]
        chosen = dict(zip(keys, self._places, strict=True))
        numbers = {key: number for number, key in enumerate(chosen)}
        arrays = [terminated_arrays(self._job, self._library, place)[side == "rx"] for place in chosen.values()]
        return arrays, [numbers[key] for key in keys]

    def _run_tally(self, before: LaunchStep) -> Arrays:
        def estimate(step: LaunchStep) -> MapEstimate:
            return _record(MapEstimate, self._read(step, *MapEstimate._fields))

        earlier = estimate(before) if before.round else None
        whole = functools.reduce(MapEstimate.joined, map(estimate, batches_after(before, self._read)))
        whole = earlier.joined(whole) if earlier else whole
        following = self._aim.next_round(whole, earlier, self._noise)
        paths = {} if following.batches else {"paths": joined_paths(whole, self._parts(before), self._launches.slots)}
        return _arrays(whole) | paths | {"next": np.array(following)}

    def _parts(self, last: LaunchStep) -> Iterator[tuple[MapEstimate, np.ndarray]]:
        """The batches of all rounds, one at a time, so that memory does not grow with their number."""
        for number in range(last.round + 1):
            for arrays in map(self._read, batches_after(replace(last, round=number), self._read)):
                yield _record(MapEstimate, arrays), arrays["paths"]

    @functools.cached_property
    def _guided(self) -> tuple[Setup, Guide]:
        arrays = self._read(self._pilot)
        return self._setup(_record(Links, arrays)), _record(Guide, arrays)

    def _setup(self, links: Links) -> Setup:
        case, grid = self._case, self._case.rx.grid
        assert isinstance(case.channel, RadioMap) and case.tx.position
        world = world_of(scene := case.channel.building)[0]
        cells = grid_cells(world, grid.x, grid.y, grid.z) if grid else point_cells(world, case.rx.listed_points)
        return setup_of(scene, self._job.frequencies[self._pilot.place["frequency"]], case.tx.position, cells, links)

    @functools.cached_property
    def _noise(self) -> float:
        """The gain at which the job's highest SNR has sunk to 0 dB."""
        powers = {self._job.case(place).tx.power for place in self._places}
        return min(
            _NORMALIZED_NOISE if table.normalize else 10 ** (-(table.snrs.max() + table.offset_db(power)) / 10)
            for table in self._job.capacity.tables
            for power in powers
        )


class Launcher:
    """The launches of a job. The latest is kept, since a worker's next task mostly needs it too."""

    def __init__(self, job: Job, launches: Launches, library: Library, read: Read | None = None) -> None:
        self._launches = launches
        self._launch = functools.lru_cache(maxsize=1)(lambda first: Launch(job, launches, library, first, read))

    def at(self, place: Place) -> Launch:
        return self._launch(self._launches.pilot(place))


def _arrays(record: MapEstimate | Guide | Links) -> dict[str, np.ndarray]:
    return {name: np.asarray(value) for name, value in record._asdict().items()}


def _record(kind: type[_Record], arrays: Arrays) -> _Record:
    values: list[Any] = [arrays[name] if arrays[name].ndim else arrays[name].item() for name in kind._fields]
    return kind(*values)
