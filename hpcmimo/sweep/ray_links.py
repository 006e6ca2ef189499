"""The ray model over a tile: one search, and its paths evaluated for every antenna and frequency."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.network import currents_per_wave
from hpcmimo.channel.validity import in_near_field, near_wall
from hpcmimo.constants import SPEED_OF_LIGHT, Real
from hpcmimo.job.job import Case, Job
from hpcmimo.job.rays import Rays
from hpcmimo.job.sections import Place
from hpcmimo.rays.paths import SearchSize
from hpcmimo.rays.patterns import modes_of
from hpcmimo.rays.totals import Ends, totals
from hpcmimo.rays.tracer import Request, Tracer
from hpcmimo.sweep.links import Values, hybrid_values, placed_arrays
from hpcmimo.sweep.solves import Library
from hpcmimo.sweep.variables import NEAR_FIELD, NEAR_WALL

_tracer = functools.lru_cache(maxsize=1)(Tracer)


def search_for(case: Case) -> Tracer:
    """The search of a case. It is kept, since a worker's next tile mostly needs it too."""
    return _tracer(_request(case))


def search_size(case: Case) -> SearchSize:
    """What the search of a case will take, judged from a few of its receivers."""
    assert isinstance(case.channel, Rays)
    samples = case.rx.places({name: range(n // 8, n, -(-n // 4)) for name, n in case.rx.sizes.items()})
    return _request(case).size(samples, case.channel.cutoff_db)


def _request(case: Case) -> Request:
    channel = case.channel
    assert isinstance(channel, Rays) and case.tx.position
    return Request(
        channel.building, case.tx.position, channel.limits, channel.selection, case.rx.heights, channel.resolution
    )


@dataclass(frozen=True, eq=False)
class RayLink(Ends):
    """The ends with the case that they come from."""

    case: Case
    channel: Rays
    arrays: tuple[SolvedArray, SolvedArray]

    @classmethod
    def at(cls, job: Job, library: Library, place: Place, search: Tracer) -> "RayLink":
        case = job.case(place)
        assert isinstance(case.channel, Rays)
        tx, rx = placed_arrays(case, library, place)
        sent = modes_of(tx, currents_per_wave(tx.impedance, case.tx.impedance))
        received = modes_of(rx, currents_per_wave(rx.impedance.T, case.rx.impedance))
        return cls(search, sent, received, tx.frequency, case.channel.cutoff_db, case, case.channel, (tx, rx))

    def flags(self, receivers: Real) -> np.ndarray:
        (tx, rx), scene, source = self.arrays, self.channel.building, np.array([self.case.tx.position])
        walls = near_wall(rx, scene, receivers) | near_wall(tx, scene, source)
        return NEAR_FIELD * in_near_field(tx, rx, receivers - source) + NEAR_WALL * walls


def ray_links(job: Job, library: Library, places: Sequence[Place], receivers: Real) -> Iterator[Values]:
    """The values at places that share their paths."""
    search = search_for(job.case(places[0]))
    links = [RayLink.at(job, library, place, search) for place in places]
    mutuals = [np.empty((len(receivers), link.arrays[1].ports, link.arrays[0].ports), complex) for link in links]
    summaries = np.empty((len(links), len(receivers), 5))
    for number, rows, total in totals(search, links, receivers):
        mutuals[number][rows], summaries[number, rows] = total.mutual_impedance, total.summary
    for link, mutual, summary in zip(links, mutuals, summaries, strict=True):
        count, spread, *direction = summary.T[:, None]
        azimuth, elevation = bearing(*direction)
        yield hybrid_values(job, link.case, *link.arrays, mutual[None]) | {
            "path_count": count,
            "delay_spread": spread / SPEED_OF_LIGHT,
            "arrival_azimuth": azimuth,
            "arrival_elevation": elevation,
            "model_warning": link.flags(receivers)[None],
        }


def bearing(x: Real, y: Real, z: Real) -> tuple[Real, Real]:
    """A direction's azimuth, anticlockwise from x, and its elevation, in degrees."""
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
