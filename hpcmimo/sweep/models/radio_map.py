"""The radio map over a tile: local means from a launch's sums, and fading from its sampled paths."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hpcmimo.channel.capacity import singular_values
from hpcmimo.constants import Complex, Real
from hpcmimo.errors import ModelWarning
from hpcmimo.job.job import TRANSMITTER, Case
from hpcmimo.job.rays import RadioMap
from hpcmimo.job.sections import Place
from hpcmimo.rays.parts import WIDEST_ARRAY
from hpcmimo.rays.radio_map import fading
from hpcmimo.rays.radio_map.score import GAIN, LIMITED
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.rays.summary import PathSummary, delay_spread
from hpcmimo.rays.totals import Link, totals
from hpcmimo.sweep.dimensions import KEPT_DRAWS, KEPT_PATHS, keeps_channel
from hpcmimo.sweep.ends import terminated_arrays
from hpcmimo.sweep.flags import NOISY, UNREACHED
from hpcmimo.sweep.front_end import whitened
from hpcmimo.sweep.launches import slots_for
from hpcmimo.sweep.models.model import NO_SEARCH, ChannelModel, Sources, Values, Workload
from hpcmimo.sweep.models.rays import link_at, near_flags, search_size
from hpcmimo.sweep.tiling import Tile

_AT_ONCE = 2**18  # entries of H
_DIFFRACTED = 16  # paths of a cell that stand for all its diffracted ones


def _links(sources: Sources, group: Sequence[Place], tile: Tile) -> Iterator[Values]:
    job, library, launcher = sources
    launch, case = launcher.at(group[0]), job.case(group[0])
    estimate, paths, noisy = launch.result
    receivers, errors = case.rx.places(tile), estimate.error_db
    rows = np.ravel_multi_index(np.ix_(*(tile[name] for name in case.rx.sizes)), tuple(case.rx.sizes.values())).ravel()
    for place in group:
        _warn_of_antennas(job.case(place))
        link, (tx, rx) = launch.link_number(place), terminated_arrays(job, library, place)
        draws, pairs = _draws(job.case(place), tx.array.ports, rx.array.ports), tx.array.ports * rx.array.ports
        phases = fading.random_phases(draws, 1 + paths.shape[1] + _DIFFRACTED, [job.seed, place.get(TRANSMITTER, 0)])
        step, sampled = max(1, _AT_ONCE // (max(phases.shape) * pairs)), estimate.moments[rows, link]
        parts = [
            _fade(sources, place, receivers[some], sampled[some], paths[rows[some]], phases)
            for some in (slice(start, start + step) for start in range(0, len(rows), step))
        ]
        values = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        gain = values.pop("gain")[0]
        if "paths" in job.output.extra:
            values |= _kept_paths(paths[rows], sampled, np.linalg.norm(receivers - np.array(case.tx.position), axis=1))
        # A cell's mean is not disturbed by a wall at its edge, so only listed receivers are flagged for one.
        flags = near_flags(job.case(place), [tx.array], [rx.array], receivers, with_walls=not case.rx.grid)[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(sampled[:, GAIN] > 0, errors[rows, link] * sampled[:, GAIN] / gain, np.inf)
            yield values | {
                "path_gain_db": 10 * np.log10(gain)[None],
                "path_gain_error_db": error[None],
                "model_warning": (flags + UNREACHED * (gain == 0) + NOISY * noisy[rows, link])[None],
            }


def _warn_of_antennas(case: Case) -> None:
    for side, antenna, placement in (
        ("tx", case.tx_antenna, case.tx_placement),
        ("rx", case.rx_antenna, case.rx_placement),
    ):
        if placement.on_floor:
            text = (
                f"the antenna of [{side}] has the floor as its ground plane, but a radio map adds its image in power "
                'and not in phase, which takes 3 dB from a monopole. Use model = "rays", or raise the antenna, so that '
                "it has a ground plane of its own"
            )
            warnings.warn(text, ModelWarning, 1)
        if _table(case).may_hide_part_of(antenna):
            text = f"the array of [{side}] is over {WIDEST_ARRAY} m wide, but a radio map judges what it sees from its"
            warnings.warn(f'{text} centre. Near obstacles use model = "rays", which traces its parts', ModelWarning, 1)


def _fade(sources: Sources, place: Place, receivers: Real, moments: Real, paths: np.ndarray, phases: Complex) -> Values:
    """The values of a few cells, from their (cells, 4) sums and their sampled paths."""
    case, (tx, rx) = sources.job.case(place), terminated_arrays(sources.job, sources.library, place)
    channels = [
        fading.direct_channels(tx, rx, receivers - np.array(case.tx.position), moments[:, LIMITED]),
        fading.sampled_channels(tx, rx, paths, moments[:, GAIN] - moments[:, LIMITED]),
    ]
    moments = moments[:, :LIMITED]
    if _table(case).diffractions:
        diffracted, added = _diffracted(link_at(sources.job, sources.library, place), receivers)
        channels, moments = [*channels, diffracted], moments + added
    (gain, first, second), every = moments.T, np.concatenate(channels, axis=1)
    draws = fading.faded(every, phases[:, : every.shape[1]], gain)
    white = partial(whitened, case.rx, rx.array.frequency, rx.array.impedance)
    summary = PathSummary.table(len(gain), count=gain > 0, power=gain, first_moment=first, second_moment=second)
    values = {
        "gain": gain[None],
        "delay_spread": delay_spread(summary)[None],
        "singular_values": singular_values(white(draws)).swapaxes(0, 1),
    }
    if keeps_channel(sources.job):
        values["channel"] = white(fading.with_gain(draws[:, :KEPT_DRAWS], gain * KEPT_DRAWS)).astype(np.complex64)[None]
    return values


def _kept_paths(paths: np.ndarray, moments: Real, distance: Real) -> Values:
    """The line of sight of each cell, and some of its sampled paths, which share the rest of the gain equally."""
    paths = paths[:, np.arange(KEPT_PATHS) * paths.shape[1] // KEPT_PATHS]
    direct, length = moments[:, LIMITED] / np.maximum(moments[:, GAIN], 1e-300), paths["length"]
    share = np.outer((1 - direct) / (KEPT_PATHS - 1), np.ones(KEPT_PATHS))
    share[:, 0], length[:, 0], paths["trail"][:, 0] = direct, distance, 0
    return {"path_share": share[None], "path_length": length[None], "path_trail": paths["trail"][None]}


def _diffracted(link: Link, receivers: Real) -> tuple[Complex, Real]:
    """The exact diffracted paths to the cells' centres: H of the strongest, and the (cells, 3) moments of all."""
    shape = len(receivers), _DIFFRACTED, link.rx.array.ports, link.tx.array.ports
    channels, moments = np.zeros(shape, complex), np.zeros((len(receivers), 3))
    distance = np.linalg.norm(receivers - link.tracer.source, axis=1)
    for _, rows, total in totals(link.tracer, [link], receivers):
        found = [(paths, gain) for paths, gain in total.kept(link.floor) if paths.order and len(gain)]
        if not found:
            continue
        parts = [(rows[paths.receivers()], gain, paths.lengths(), link.channels(paths)) for paths, gain in found]
        cell, gain, length, own = map(np.concatenate, zip(*parts, strict=True))
        np.add.at(moments, cell, gain[:, None] * (length - distance[cell])[:, None] ** np.arange(3))
        kept, rank = fading.strongest_paths(cell, gain, _DIFFRACTED)
        channels[cell[kept], rank] = own[kept]
    return fading.with_gain(channels, moments[:, 0]), moments


def _table(case: Case) -> RadioMap:
    assert isinstance(case.channel, RadioMap)
    return case.channel


def _draws(case: Case, tx_ports: int, rx_ports: int) -> int:
    """Enough draws of the fading to match the accuracy of the gain. A channel with much diversity needs fewer."""
    tail, accuracy = min(case.capacity.outage, 1 - case.capacity.outage), _table(case).accuracy_db
    diversity = max(1, max(tx_ports, rx_ports) / min(tx_ports, rx_ports) / 2)
    needed = min(max(80 / diversity, 4 / tail) / accuracy**2, 2e4)
    # Where there are few cells, more draws cost next to nothing.
    return max(KEPT_DRAWS, round(np.clip(2**20 / math.prod(case.rx.sizes.values()), needed, 16 * needed)))


def _cost(load: Workload) -> tuple[float, float]:
    pairs, modes = load.tx_ports * load.rx_ports, min(load.tx_ports, load.rx_ports)
    draws, slots = _draws(load.case, load.tx_ports, load.rx_ports), slots_for(load.case, modes)
    seconds = slots * (4e-7 + 3e-8 * pairs) + draws * (3e-8 * pairs + 3e-8 * modes * load.budgets)
    return seconds + load.paths * (4e-7 + 4e-8 * pairs), 16 * draws * modes + 24 * KEPT_DRAWS * pairs


def _search(case: Case) -> SearchSize:
    return search_size(case) if _table(case).diffractions else NO_SEARCH


MODEL = ChannelModel(_links, _cost, _search, ("path_gain_error_db", "delay_spread", "model_warning", "outage_capacity"))
