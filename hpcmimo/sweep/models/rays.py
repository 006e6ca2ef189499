"""The ray model over a tile: one search, and its paths evaluated for every antenna and frequency."""

import functools
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.validity import in_near_field, near_wall
from hpcmimo.constants import Index, Real
from hpcmimo.errors import ModelWarning
from hpcmimo.job.ends import End
from hpcmimo.job.job import Case, Job
from hpcmimo.job.model import Antenna
from hpcmimo.job.rays import Traced
from hpcmimo.job.sections import Place
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.listing import listing_of
from hpcmimo.rays.mechanisms import DIRECT, REFLECTED
from hpcmimo.rays.obstacles import obstacles_of
from hpcmimo.rays.parts import FEWEST_PARTS, Part, parts_of
from hpcmimo.rays.radio_map.truncation import CUBES, Truncation, truncation
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.rays.search.tracer import PathRequest, Tracer
from hpcmimo.rays.summary import PathSummary, arrival_angles, delay_spread, merged
from hpcmimo.rays.totals import Link, PathTotal, totals
from hpcmimo.scene.building import Scene
from hpcmimo.scene.clearance import ON_SURFACE, depths_in_walls
from hpcmimo.scene.materials import PEC
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.sweep.dimensions import search_axes
from hpcmimo.sweep.ends import hybrid_values, terminated_arrays
from hpcmimo.sweep.flags import NEAR_FIELD, NEAR_WALL, OBSTACLE, TRUNCATED, UNREACHED
from hpcmimo.sweep.models.model import ChannelModel, Sources, Values, Workload
from hpcmimo.sweep.solves import Library
from hpcmimo.sweep.tiling import Tile
from hpcmimo.sweep.traces import Trace, trace_sizes

_CHECK_SEGMENTS = 6e5, 3e3  # that the check of convergence may take in a whole job, and in any case for each search


class _Pair(NamedTuple):
    """A part of each array of a link."""

    number: int  # of the link
    tx: Terminated
    rx: Terminated
    cutoff_db: float | None


@functools.lru_cache(maxsize=1)
def _tracers(*requests: PathRequest) -> list[Tracer]:
    """They are kept, since a worker's next tile mostly needs them too."""
    return list(map(Tracer, requests))


def link_at(job: Job, library: Library, place: Place) -> Link:
    """The link between the centres of the arrays at a place."""
    case = job.case(place)
    return Link(_tracers(_request(case))[0], *terminated_arrays(job, library, place), _table(case).cutoff_db)


def search_size(case: Case) -> SearchSize:
    """What the search of a case will take, judged from a few of its receivers."""
    samples = case.rx.places({name: range(n // 8, n, -(-n // 4)) for name, n in case.rx.sizes.items()})
    return _request(case).size(samples, _table(case).cutoff_db)


def _table(case: Case) -> Traced:
    assert isinstance(case.channel, Traced)
    return case.channel


def _request(case: Case) -> PathRequest:
    table, source = _table(case), case.tx.position
    assert source
    return PathRequest(table.building, source, table.limits, table.selection, case.rx.heights, table.resolution)


def near_flags(
    case: Case, tx: Sequence[SolvedArray], rx: Sequence[SolvedArray], receivers: Real, with_walls: bool = True
) -> np.ndarray:
    """The flags (links, receivers) of arrays that stand too close to each other or to a wall.

    Without `with_walls`, only the transmitter is flagged for a wall.
    """
    scene, source = _table(case).building, np.array([case.tx.position])
    # A perfect floor cannot detune an antenna that was solved over it.
    at_tx, at_rx = (
        replace(scene, floor=None) if end.on_floor and isinstance(scene, Scene) and scene.floor == PEC else scene
        for end in (case.tx_placement, case.rx_placement)
    )
    walls = near_wall(tx, at_tx, source) | (with_walls and near_wall(rx, at_rx, receivers))
    if walls.any():
        _warn_inside_walls(scene, tx=source, rx=receivers[:0] if case.rx.grid else receivers)
    close = [in_near_field(*arrays, receivers - source) for arrays in zip(tx, rx, strict=True)]
    return NEAR_FIELD * np.array(close) + NEAR_WALL * walls


def _warn_inside_walls(scene: Scene | MeshScene, **ends: Real) -> None:
    for name, points in ends.items():
        normals, depths = depths_in_walls(scene, points)
        # A point on a face has a side, unless the wall has no thickness.
        if (normals.any(axis=1) & ((depths.min(axis=1) > ON_SURFACE) | ~depths.sum(axis=1).astype(bool))).any():
            text = f"an antenna of [{name}] lies inside a wall, or on one that has no thickness"
            warnings.warn(f'{text}. Move it, or choose its side with a key such as side = "+y"', ModelWarning, 2)


def _truncated(sources: Sources, place: Place, receivers: Real) -> np.ndarray:
    """Whether the search leaves out much power at each receiver. Frequencies within half an octave share a verdict."""
    job, case = sources.job, sources.job.case(place)
    channel, axes, bands = _table(case), search_axes(job), np.log2(job.frequencies / job.frequencies.min()) // 0.5
    if not channel.scene or not {DIRECT, REFLECTED} <= channel.selection:
        return np.zeros(len(receivers), bool)
    frequency = float(np.median(job.frequencies[bands == bands[place["frequency"]]]))

    def judge() -> Truncation:
        counts = {name: (n, min(n, 2**14 if name == "point" else 2 * CUBES + 4)) for name, n in case.rx.sizes.items()}
        every = case.rx.places({name: np.linspace(0, n - 1, count).astype(int) for name, (n, count) in counts.items()})
        most = max(_CHECK_SEGMENTS[0] / math.prod(job.axis_sizes[name] for name in axes), _CHECK_SEGMENTS[1])
        return truncation(channel.building, _request(case).source, every, frequency, channel.limits, most)

    return sources.library.kept("truncation", (frequency, *(place[name] for name in sorted(axes))), judge).at(receivers)


def part_totals(
    cases: Sequence[Case], arrays: Sequence[tuple[Terminated, Terminated]], receivers: Real, flags: np.ndarray
) -> Iterator[tuple[int, Index, Link, PathTotal]]:
    """Trace links that share a search. Each pair of parts of their arrays gives a total for each batch of receivers.

    A total comes with its link's number, its rows of the receivers, and the two parts. The bit OBSTACLE is added to
    the (links, receivers) `flags`.
    """
    request, pairs = _request(cases[0]), dict[tuple[float, ...], dict[tuple[float, ...], list[_Pair]]]()
    for number, (case, (tx, rx)) in enumerate(zip(cases, arrays, strict=True)):
        sent, received = _parts(case, tx, case.tx_antenna, case.tx), _parts(case, rx, case.rx_antenna, case.rx)
        for source, target in itertools.product(sent, received):
            pair = _Pair(number, source.end, target.end, _table(case).cutoff_db)
            pairs.setdefault(source.offset, {}).setdefault(target.offset, []).append(pair)
    # A part that reaches through the floor or the ceiling has no paths.
    low, high = request.scene.storey if isinstance(request.scene, Scene) else (-np.inf, np.inf)
    pairs = {offset: targets for offset, targets in pairs.items() if low <= request.source[2] + offset[2] <= high}
    requests = (_moved(request, offset, [z for _, _, z in targets], (low, high)) for offset, targets in pairs.items())
    for tracer, targets in zip(_tracers(*requests), pairs.values(), strict=True):
        for offset, shared in targets.items():
            inside = np.flatnonzero((low <= receivers[:, 2] + offset[2]) & (receivers[:, 2] + offset[2] <= high))
            links, points = [Link(tracer, *pair[1:]) for pair in shared], receivers[inside] + offset
            obstacles = list(map(obstacles_of, links))
            on_line = {x: x.on_line(tracer.source, points) for x in dict.fromkeys(obstacles)}
            for i, rows, total in totals(tracer, links, points):
                doubtful = on_line[obstacles[i]][rows] | obstacles[i].on_paths(links[i], total)
                flags[shared[i].number, inside[rows[doubtful]]] |= OBSTACLE
                yield shared[i].number, inside[rows], links[i], total


def _parts(case: Case, array: Terminated, antenna: Antenna, end: End) -> list[Part]:
    return parts_of(array, end.rotation) if case.channel.splits(antenna) else [Part.whole(array)]


def _moved(
    request: PathRequest, offset: tuple[float, ...], rises: list[float], storey: tuple[float, float]
) -> PathRequest:
    """The request for a part of the transmitter, to parts of the receivers that lie so much above their centres."""
    lowest, highest = np.clip(np.add(request.heights, [min(rises), max(rises)]), *storey).tolist()
    return replace(request, source=tuple(np.add(request.source, offset).tolist()), heights=(lowest, highest))


def _links(sources: Sources, group: Sequence[Place], tile: Tile) -> Iterator[Values]:
    job, cases, sizes = sources.job, list(map(sources.job.case, group)), trace_sizes(sources.job)
    arrays, receivers = [terminated_arrays(job, sources.library, place) for place in group], cases[0].rx.places(tile)
    mutuals = [np.zeros((len(receivers), rx.array.ports, tx.array.ports), complex) for tx, rx in arrays]
    summaries = np.zeros((len(group), len(receivers)), PathSummary.dtype)
    traces = [Trace(sizes, *mutual.shape) for mutual in mutuals if sizes]
    flags = near_flags(cases[0], [tx.array for tx, _ in arrays], [rx.array for _, rx in arrays], receivers)
    for number, rows, link, total in part_totals(cases, arrays, receivers, flags):
        mutuals[number][rows] += total.mutual_impedance
        summaries[number, rows] = merged(summaries[number, rows], total.summary) if job.split else total.summary
        if traces:
            traces[number].add(rows, listing_of(link, total))
    truncated = np.array([_truncated(sources, place, receivers) for place in group])
    flags += UNREACHED * (summaries["count"] == 0) + TRUNCATED * truncated
    for i, (case, (tx, rx), summary) in enumerate(zip(cases, arrays, summaries[:, None], strict=True)):
        azimuth, elevation = arrival_angles(summary)
        yield hybrid_values(job, case, tx.array, rx.array, mutuals[i][None]) | {
            "path_count": summary["count"],
            "delay_spread": delay_spread(summary),
            "arrival_azimuth": azimuth,
            "arrival_elevation": elevation,
            "model_warning": flags[i, None],
            **(traces[i].values if traces else {}),
        }


def _size_in_parts(case: Case) -> SearchSize:
    beams, paths, seconds, memory, start = search_size(case)
    tx, rx = (
        min(x.port_count, FEWEST_PARTS) if case.channel.splits(x) else 1 for x in (case.tx_antenna, case.rx_antenna)
    )
    return SearchSize(tx * beams, paths, tx * rx * seconds + (tx * rx - 1) * 1e-7 * paths, tx * memory, tx * start)


def _cost(load: Workload) -> tuple[float, float]:
    return 2e-6 + load.paths * ((2e-8 if load.banded else 1e-7) + 2e-8 * load.tx_ports * load.rx_ports), 0.0


_VARIABLES = "singular_values", "path_count", "delay_spread", "arrival_azimuth", "arrival_elevation", "model_warning"
MODEL = ChannelModel(_links, _cost, _size_in_parts, _VARIABLES)
