"""The channel models that need no path search, at one place of a tile."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.fading import iid_channels, kronecker_channels
from hpcmimo.channel.radiation import pattern_correlation
from hpcmimo.channel.ring import ring_offsets, scattered_impedance
from hpcmimo.channel.validity import far_field_distance
from hpcmimo.constants import Complex, Real
from hpcmimo.job.channel import Kronecker, Ring
from hpcmimo.job.job import Job
from hpcmimo.job.sections import Place, places
from hpcmimo.job.whole_link import WholeLink
from hpcmimo.sweep.ends import hybrid_values, placed_arrays
from hpcmimo.sweep.flags import NEAR_FIELD, OVERLAP
from hpcmimo.sweep.front_end import link_values, matched_array
from hpcmimo.sweep.models.model import ChannelModel, Sources, Values, Workload
from hpcmimo.sweep.solves import Library
from hpcmimo.sweep.tiling import Tile


def full_wave_link(job: Job, library: Library, place: Place, tile: Tile) -> Values:
    case = job.case(place)
    tx_ports, rx_ports = case.tx_antenna.port_count, case.rx_antenna.port_count
    overlapping = {
        "path_gain_db": np.array(-np.inf),
        "channel": np.zeros((rx_ports, tx_ports), complex),
        "impedance": np.full((tx_ports + rx_ports,) * 2, np.nan, complex),
        "model_warning": np.array(OVERLAP),
    }

    def values(spot: Place) -> Values:
        def impedance_at(index: int) -> Complex:
            solved = library.link({**spot, "frequency": index})
            assert solved
            return solved.impedance

        if library.link(spot) is None:
            return overlapping
        return link_values(job, spot, impedance_at, tx_ports) | {"model_warning": np.array(0)}

    each = [values({**place, **spot}) for spot in places({name: tile[name] for name in case.rx.sizes})]
    return {name: np.array([[link[name] for link in each]]) for name in overlapping}


def ring_link(job: Job, library: Library, place: Place, tile: Tile) -> Values:
    case = job.case(place)
    ring, (tx, rx) = case.channel, placed_arrays(job, library, place)
    assert isinstance(ring, Ring)
    offsets = ring_offsets(ring.scatterers, ring.radius, ring.min_separation, tile["trial"], job.seed)
    centres = case.rx.places(tile) - np.array(case.tx.position)
    mutual = np.stack([scattered_impedance(tx, rx, centre + offsets, offsets) for centre in centres], axis=1)
    near = _near_ring(tx, -centres, ring.radius) | _near_ring(rx, np.zeros((1, 3)), ring.radius)
    return hybrid_values(job, case, tx, rx, mutual) | {"model_warning": NEAR_FIELD * near[None]}


def _near_ring(array: SolvedArray, origins: Real, radius: float) -> np.ndarray:
    """Whether the ring cuts the near field of the array, at each of (n, 3) offsets from the ring's centre."""
    x, y, z = (origins[:, None] + [radiator.centre for radiator in array.radiators]).T
    return np.hypot(np.hypot(x, y) - radius, z).min(axis=0) < far_field_distance(array)


def iid_link(job: Job, library: Library, place: Place, tile: Tile) -> Values:
    case = job.case(place)
    channels = iid_channels(case.rx_antenna.port_count, case.tx_antenna.port_count, tile["trial"], job.seed)
    return {"channel": channels[:, None]}


def kronecker_link(job: Job, library: Library, place: Place, tile: Tile) -> Values:
    case = job.case(place)
    model = case.channel
    assert isinstance(model, Kronecker)
    tx = np.array(
        model.tx_correlation or pattern_correlation(matched_array(job, library, "tx", place), case.tx.impedance)
    )
    rx = np.array(
        model.rx_correlation or pattern_correlation(matched_array(job, library, "rx", place), case.rx.impedance).conj()
    )
    return {"channel": kronecker_channels(rx, tx, tile["trial"], job.seed)[:, None]}


def whole_link(job: Job, library: Library, place: Place, tile: Tile) -> Values:
    case = job.case(place)
    link, frequencies = case.channel, job.solved_frequencies
    assert isinstance(link, WholeLink)
    # A link without an impedance matrix, such as a cable, still has H.
    if case.tx.is_plain and case.rx.is_plain:
        values = {"channel": link.transfer_at(frequencies[place["frequency"]], case.tx.impedance, case.rx.impedance)}
    else:
        values = link_values(job, place, lambda index: link.impedance_at(frequencies[index]), len(link.tx_ports))
    return {name: value[None, None] for name, value in values.items()}


def _ring_cost(load: Workload) -> tuple[float, float]:
    ring, ports = load.case.channel, load.tx_ports + load.rx_ports
    assert isinstance(ring, Ring)
    return ring.scatterers * ports * 4e-6, ring.scatterers * (2000 + 200 * ports)


def _each(
    link: Callable[[Job, Library, Place, Tile], Values], sources: Sources, group: Sequence[Place], tile: Tile
) -> Iterator[Values]:
    return (link(sources.job, sources.library, place, tile) for place in group)


_FLAGGED = "singular_values", "model_warning"
FULL_WAVE = ChannelModel(partial(_each, full_wave_link), lambda _: (1e-3, 0.0), variables=_FLAGGED)
RING = ChannelModel(partial(_each, ring_link), _ring_cost, variables=_FLAGGED)
IID, KRONECKER, WHOLE_LINK = (ChannelModel(partial(_each, link)) for link in (iid_link, kronecker_link, whole_link))
