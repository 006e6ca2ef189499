"""The field solves of a job. Each is named after its inputs, so equal solves are one, and none is done twice."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcmimo import fdtd, mom
from hpcmimo.antennas.contact import touch
from hpcmimo.antennas.dipoles import row_centres
from hpcmimo.antennas.effort import Effort
from hpcmimo.antennas.feed import fed
from hpcmimo.antennas.geometry import Structure, joined
from hpcmimo.antennas.solved import SolvedArray, uncoupled_copies
from hpcmimo.channel.network import without_coupling
from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.job.antenna import Antenna, Dipoles, Known, Modelled
from hpcmimo.job.identity import digest, values_of
from hpcmimo.job.job import Job
from hpcmimo.job.sections import Place

Arrays = Mapping[str, np.ndarray]
LINK = "link"  # beside "tx" and "rx": both arrays in one solve
_MOST_KEPT = 128  # things of one kind that a `Library` keeps
_Made = TypeVar("_Made")


@dataclass(frozen=True)
class Solve:
    """One task: the MoM at a run of frequencies, or the FDTD at one port."""

    name: str
    side: str
    place: Place
    frequencies: range
    port: int | None = None


@dataclass(frozen=True)
class Watch:
    """How a long solve stays in touch with its run."""

    checkpoint: Path | None = None
    progress: Callable[[str], None] | None = None
    should_stop: Callable[[], bool] | None = None


def sides(job: Job, place: Place) -> list[str]:
    """What a solver has to solve for the channel at a place."""
    channel = job.channel.at(place)
    if channel.one_solve:
        return [LINK]
    needed = filter(channel.has_impedances, ("tx", "rx"))
    return [side for side in needed if isinstance(job.station(side, place).antenna.at(place), Modelled)]


def solve_axes(job: Job, side: str) -> set[str]:
    """The dimensions, apart from frequency, along which a side's solves differ."""
    model = set(job.channel.axes_of("model", "coupling"))
    if side != LINK:
        return model | job.axes_of(side, "antenna")
    keys = "antenna", "position", "points", "grid", "yaw", "pitch", "roll"
    return model | job.axes_of("tx", *keys) | job.axes_of("rx", *keys) | set(job.receiver_sizes)


def solves_at(job: Job, side: str, place: Place, frequencies: range, run: int) -> Iterator[Solve]:
    """The solves that cover some frequencies of one side, where a MoM task takes `run` frequencies."""
    antennas, everything = _antennas(job, side, place), range(len(job.solved_frequencies))
    inputs = [list(values_of(antenna)) for antenna in antennas]
    if side == LINK:
        inputs.append([(str(turn.tolist()), str(spot.tolist())) for turn, spot in _poses(job, place)])
    if isinstance(antennas[0].settings, fdtd.Settings):
        parts: list[tuple[range, int | None]] = [
            (everything, port) for port in range(sum(antenna.feed.gaps for antenna in antennas))
        ]
    else:
        parts = [(everything[i : i + run], None) for i in range(frequencies.start // run * run, frequencies.stop, run)]
    for part, port in parts:
        name = digest([inputs, job.solved_frequencies[part].tolist(), job.solved_frequencies.max(), port])
        yield Solve(f"solve-{name[:20]}", side, dict(place), part, port)


def assess(job: Job, side: str, place: Place, frequencies: Real) -> tuple[Effort, int]:
    """The cost of one solve, and how many the side takes. It raises an InputError for what the solver would refuse."""
    structure, antenna = _structure(job, side, place), _antennas(job, side, place)[0]
    try:
        if isinstance(settings := antenna.settings, fdtd.Settings):
            return fdtd.assess(structure, job.solved_frequencies, settings, patterns=side != LINK), len(structure.ports)
        return mom.assess(structure, frequencies, settings, mesh_frequency=float(job.solved_frequencies.max())), 1
    except InputError as error:
        raise InputError(reworded(job, side, place, str(error))) from None


def reworded(job: Job, side: str, place: Place, message: str) -> str:
    """A solver's message in the terms of the antenna's own file."""
    return message if side == LINK else _antennas(job, side, place)[0].reworded(message)


def collides(job: Job, place: Place) -> bool:
    """Whether the arrays of a full-wave link touch. That is an error for a single receiver, but does not fail a map."""
    touching = touch(*_placed(job, place))
    if touching and job.receiver.end.at(place).position:
        with job.source.blame(("rx", "position"), place):
            raise InputError("the receiving array touches the transmitting one. Move them apart")
    return touching


def run_solve(job: Job, solve: Solve, watch: Watch, comm: Any = None) -> Arrays:
    """Do a solve, over the ranks of `comm` if there is one, and return what is to be kept."""
    if solve.side == LINK and collides(job, solve.place):
        return {}
    structure, settings = _structure(job, solve.side, solve.place), _antennas(job, solve.side, solve.place)[0].settings
    frequencies, patterns = job.solved_frequencies[solve.frequencies], solve.side != LINK
    if isinstance(settings, fdtd.Settings):
        return fdtd.run_port(
            structure, frequencies, settings, solve.port or 0, comm=comm, patterns=patterns, **vars(watch)
        )
    highest = float(job.solved_frequencies.max())
    arrays = mom.solve(
        structure, frequencies, settings, mesh_frequency=highest, comm=comm, patterns=patterns, **vars(watch)
    )
    return {f"{i}-{key}": value for i, array in enumerate(arrays) for key, value in array.to_arrays().items()}


class Library:
    """The solved arrays of a job, from wherever `fetch` gets the result of a solve."""

    def __init__(self, job: Job, run: int, fetch: Callable[[Solve], Arrays]) -> None:
        self._job, self._run, self._fetch = job, run, fetch
        self._solved, self._kept = functools.lru_cache(maxsize=256)(self._load), dict[str, dict[Hashable, Any]]()

    def kept(self, kind: str, key: Hashable, make: Callable[[], _Made]) -> _Made:
        """What `make` gives for a key. It is kept for a while, since a run's next tile mostly needs it too."""
        kept = self._kept.setdefault(kind, {})
        if (made := kept.get(key)) is None:
            if len(kept) >= _MOST_KEPT:
                kept.clear()
            made = kept[key] = make()
        return made

    def array(self, side: str, place: Place) -> SolvedArray:
        """The array "tx" or "rx" in its own axes, at a place that includes a frequency."""
        job = self._job
        antenna = job.station(side, place).antenna.at(place)
        array = (
            antenna.array_at(job.solved_frequencies[place["frequency"]])
            if isinstance(antenna, Known)
            else self._one(side, place)
        )
        assert array is not None
        if getattr(job.channel.at(place), "coupling", True):
            return array
        if isinstance(antenna, Dipoles):
            return uncoupled_copies(array, row_centres(antenna.count, antenna.spacing or 0.0))
        return replace(array, impedance=without_coupling(array.impedance))

    def link(self, place: Place) -> SolvedArray | None:
        """Both arrays in one solve, at a place that includes a frequency and a receiver. None where they collide."""
        return self._one(LINK, place)

    def _one(self, side: str, place: Place) -> SolvedArray | None:
        axes, index = solve_axes(self._job, side), place["frequency"]
        key = tuple((name, i) for name, i in place.items() if name in axes)
        return self._solved(side, key, index // self._run).get(index)

    def _load(self, side: str, place: tuple[tuple[str, int], ...], run: int) -> dict[int, SolvedArray]:
        solves = list(solves_at(self._job, side, dict(place), range(run * self._run, run * self._run + 1), self._run))
        results, indices = [self._fetch(solve) for solve in solves], solves[0].frequencies
        if not results[0]:
            return {}
        feeds = [antenna.feed for antenna in _antennas(self._job, side, dict(place))]
        arrays = arrays_in(results, by_port=solves[0].port is not None)
        return {index: fed(array, feeds) for index, array in zip(indices, arrays, strict=True)}


def arrays_in(results: Sequence[Arrays], by_port: bool) -> list[SolvedArray]:
    """The arrays in the result of one MoM task, or in those of all ports' FDTD runs at all of a job's frequencies."""
    if by_port:
        return list(fdtd.combine(results[0]["frequencies"], results))
    parts: dict[int, dict[str, np.ndarray]] = {}
    for name, value in results[0].items():
        number, _, key = name.partition("-")
        parts.setdefault(int(number), {})[key] = value
    return [SolvedArray.from_arrays(parts[number]) for number in sorted(parts)]


def _antennas(job: Job, side: str, place: Place) -> list[Modelled]:
    antennas: list[Antenna] = [
        job.station(s, place).antenna.at(place) for s in (("tx", "rx") if side == LINK else (side,))
    ]
    coupled = getattr(job.channel.at(place), "coupling", True)
    return [a.element() if isinstance(a, Dipoles) and not coupled else a for a in antennas if isinstance(a, Modelled)]


def _poses(job: Job, place: Place) -> list[tuple[Real, Real]]:
    tx, rx = (job.station(side, place).end.at(place) for side in ("tx", "rx"))
    receiver = rx.places({name: range(place.get(name, 0), place.get(name, 0) + 1) for name in rx.sizes})[0]
    return [(tx.rotation, np.array(tx.position)), (rx.rotation, receiver)]


def _placed(job: Job, place: Place) -> list[Structure]:
    return [a.structure.placed(*pose) for a, pose in zip(_antennas(job, LINK, place), _poses(job, place), strict=True)]


def _structure(job: Job, side: str, place: Place) -> Structure:
    return joined(_placed(job, place)) if side == LINK else _antennas(job, side, place)[0].structure
