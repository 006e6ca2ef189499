"""What a job will take. The figures follow from the job alone, so that tiles are the same on every machine."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from hpcmimo.errors import InputError
from hpcmimo.job.document import key_text
from hpcmimo.job.job import Job
from hpcmimo.job.model import Banded
from hpcmimo.job.sections import Place, combinations
from hpcmimo.rays.fields.dyads import BAND
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.sweep.dimensions import port_counts, search_axes
from hpcmimo.sweep.models import model_of
from hpcmimo.sweep.models.model import Workload
from hpcmimo.sweep.solves import LINK, assess, collides, reworded, sides, solve_axes
from hpcmimo.sweep.traces import trace_bytes

_SAMPLED = 128  # antenna variants that are checked by their solver before a run
_MOST_SOLVES = 4000  # that are wanted for one side: each is a file
_BEAM_SECONDS = 1e-7


@dataclass
class SolveCosts:
    run: int = 1  # frequencies in one MoM task
    count: int = 0
    seconds: float = 0.0
    memory: float = 0.0
    largest: str = ""
    warnings: list[str] = field(default_factory=list)


def solve_costs(job: Job, sizes: Mapping[str, int]) -> SolveCosts:
    """Let the solvers check and weigh the antennas. Their objections become InputErrors and warnings."""
    costs, frequencies = SolveCosts(warnings=_cautions(job)), len(job.solved_frequencies)
    weighed = []
    for side in ("tx", "rx", LINK):
        axes = {name: size for name, size in sizes.items() if name in solve_axes(job, side)}
        sample = list(combinations(axes, _SAMPLED))
        for place in (place for place in sample if side in sides(job, place)):
            costs.count = 1
            twins = [station.antenna.table for station in job.transmitters] == [job.receiver.antenna.table]
            if side == "rx" and twins and "tx" in sides(job, place):
                continue
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                if side == LINK and collides(job, place):
                    continue
                with _blame(job, side, place):
                    whole, ports = assess(job, side, place, job.solved_frequencies)
                    single = assess(job, side, place, job.frequencies[:1])[0] if frequencies > 1 else whole
            said = (reworded(job, side, place, str(warning.message)) for warning in caught)
            costs.warnings += [text if side == LINK else f"{side}.antenna: {text}" for text in said]
            weighed.append((math.prod(axes.values()) / len(sample), whole, single, ports))
    for share, whole, _, ports in weighed:
        costs.seconds += share * ports * whole.seconds
        if whole.memory > costs.memory:
            costs.memory, costs.largest = whole.memory, whole.size
    if weighed:
        # A solver that does a band for less than its frequencies one by one gets it whole.
        banded = [whole.seconds < 0.4 * frequencies * single.seconds for _, whole, single, _ in weighed]
        by_time = 0.5 / max(single.seconds for _, _, single, _ in weighed)
        by_files = sum(share for share, *_ in weighed) * frequencies / _MOST_SOLVES
        costs.run = frequencies if any(banded) else min(frequencies, math.ceil(max(by_time, by_files)))
        costs.count = math.ceil(
            sum(share * max(ports, -(-frequencies // costs.run)) for share, _, _, ports in weighed) - 1e-6
        )
    costs.warnings = list(dict.fromkeys(costs.warnings))
    return costs


@contextlib.contextmanager
def _blame(job: Job, side: str, place: Place) -> Iterator[None]:
    """Name the antenna that a solver objects to. In a full-wave link that may be either, or how they are placed."""
    if side != LINK:
        with job.station(side, place).antenna.blame(place):
            yield
        return
    with job.source.blame(("channel",), place):
        try:
            yield
        except InputError:
            # Walls of the grid belong to the link, so with them an antenna cannot be judged alone.
            for end in () if getattr(job.case(place).tx_antenna, "boundaries", None) else ("tx", "rx"):
                with _blame(job, end, place):
                    assess(job, end, place, job.frequencies)
            raise


def _cautions(job: Job) -> list[str]:
    """What antennas and channels from files have to say, each thing once."""
    found: dict[str, str] = {}
    for section in job.sections():
        for place, table in section.variants(_SAMPLED):
            with section.blame(place):
                for text in table.cautions(job.frequencies) if isinstance(table, Banded) else ():
                    found.setdefault(text, f"{key_text(section.key)}: {text}")
    return list(found.values())


@dataclass(frozen=True)
class TileCosts:
    """The cost of a tile as a function of its shape."""

    geometry_axes: frozenset[str]
    link_axes: frozenset[str]
    receiver_axes: frozenset[str]
    search: SearchSize
    point_seconds: float  # for one H and its capacities
    point_bytes: float

    @property
    def overhead(self) -> float:
        """The seconds in which a tile of any size picks the beams that can reach it."""
        return self.search.beams * _BEAM_SECONDS

    def seconds(self, shape: Mapping[str, int]) -> float:
        searches, links, receivers = (
            math.prod(shape.get(name, 1) for name in axes)
            for axes in (self.geometry_axes, self.link_axes, self.receiver_axes)
        )
        each = self.overhead + receivers * self.search.seconds
        finding = searches * each + (searches - 1) * self.search.start_seconds
        return finding + links * 2e-3 + math.prod(shape.values()) * self.point_seconds

    def memory(self, shape: Mapping[str, int]) -> float:
        return math.prod(shape.values()) * self.point_bytes


def tile_costs(job: Job, sizes: Mapping[str, int], tiled: Mapping[str, int]) -> TileCosts:
    """Weigh the corners of the sweep, and take the dearest."""
    seconds = memory = 0.0
    budgets = math.prod(
        size for name, size in sizes.items() if name in (*job.capacity.axes, "snr_db") and name not in tiled
    )
    searched, links = {}, frozenset(name for name in tiled if name in job.axis_sizes or name == "frequency")
    banded = math.prod(tiled[name] for name in links - search_axes(job)) >= BAND
    for place in combinations(job.axis_sizes, 1):
        case = job.case(place)
        model, (tx_ports, rx_ports) = model_of(case.channel), port_counts(job, place)
        pairs, ports = tx_ports * rx_ports, tx_ports + rx_ports
        point = 1e-6 + 3e-7 * pairs + 1e-7 * budgets * min(tx_ports, rx_ports)
        size = 200 + 100 * pairs + 48 * ports**2 * ("impedance" in job.output.extra) + 40 * budgets * sizes["mode"]
        size += 12 * sizes.get("path", 0) * sizes.get("interaction", 0) + trace_bytes(sizes)
        point += 2e-9 * trace_bytes(sizes)
        if (key := tuple(place.get(name) for name in sorted(search_axes(job)))) not in searched:
            with job.channel.blame(place):
                searched[key] = model.search(case)
        own_seconds, own_bytes = model.cost(Workload(case, tx_ports, rx_ports, budgets, searched[key].paths, banded))
        seconds, memory = max(seconds, point + own_seconds), max(memory, size + own_bytes)
    receivers, search = frozenset(job.receiver_sizes), SearchSize(*np.max(list(searched.values()), axis=0))
    return TileCosts(frozenset(search_axes(job)), links, receivers, search, seconds, memory)
