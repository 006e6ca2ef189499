"""The sum over the specular and the diffracted paths to each receiver, under one cutoff."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcmimo.compiled.records import Table
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.rays.fields.dyads import Tables, tables_of
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.fields.specular import PathFields, RaySum, band_size
from hpcmimo.rays.paths import Cutoff, Paths
from hpcmimo.rays.search.tracer import Tracer
from hpcmimo.rays.summary import PathSummary, summarise

if TYPE_CHECKING:
    from hpcmimo.rays.fields.utd.fields import EdgeFields

_AT_ONCE = 60_000  # diffracted paths, unless one receiver has more


@dataclass(frozen=True, eq=False)
class Link:
    """Two arrays at one frequency, ready for a tracer's paths."""

    tracer: Tracer
    tx: Terminated
    rx: Terminated
    cutoff_db: float | None

    @property
    def floor(self) -> float:
        """The least gain that is kept, relative to a receiver's greatest."""
        return 0.0 if self.cutoff_db is None else 10 ** (-self.cutoff_db / 10)

    def tables(self) -> Tables:
        return tables_of(self.tracer.interactions, self.tx.array.frequency)

    @cached_property
    def path_fields(self) -> PathFields:
        return PathFields([self.tables()], [self.tx], [self.rx])

    @cached_property
    def edge_fields(self) -> "EdgeFields":
        from hpcmimo.rays.fields.utd.fields import EdgeFields

        return EdgeFields(self.tables(), self.tx, self.rx)

    def cutoff(self, strongest: Real) -> Cutoff:
        """For receivers whose strongest paths have these gains."""
        greatest, horizontal = self.edge_fields.peaks
        return Cutoff(self.tx.array.frequency, horizontal, np.sqrt(self.floor * strongest / greatest))

    def channels(self, paths: Paths) -> Complex:
        """Each path's own H (paths, rx ports, tx ports)."""
        return (self.edge_fields if paths.order else self.path_fields).channels(paths)


class _Bands:
    """Links sorted into the bands in which their specular paths are evaluated."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links, self._bands = links, list[tuple[list[int], PathFields]]()
        filling: dict[tuple[float, ...], dict[int, Tables]] = {}
        for number, link in enumerate(links):
            tables, most = link.tables(), band_size(link.tx, link.rx, link.floor)
            sizes = (size for end in (link.tx, link.rx) for size in (end.array.ports, len(end.array.radiators)))
            kind = (most, link.floor, *sizes, *map(len, tables))
            filling.setdefault(kind, {})[number] = tables
            if len(filling[kind]) == most:
                self._add(filling.pop(kind))
        for band in filling.values():
            # A band's dyads cost the same however few links it has, which is more than those of two single links.
            for part in [band] if len(band) > 2 else ({number: tables} for number, tables in band.items()):
                self._add(part)

    def _add(self, band: dict[int, Tables]) -> None:
        tx, rx = [self._links[number].tx for number in band], [self._links[number].rx for number in band]
        self._bands.append((list(band), PathFields(list(band.values()), tx, rx)))

    def sums(self, paths: Paths) -> Iterator[tuple[int, RaySum]]:
        """Each link's number and sum."""
        for band, fields in self._bands:
            yield from zip(band, fields.sum(paths, self._links[band[0]].floor), strict=True)


class PathTotal(NamedTuple):
    """What the paths to some receivers add up to."""

    mutual_impedance: Complex  # (receivers, rx ports, tx ports) ohm
    summary: Table  # (receivers,) of PathSummary
    # A table for each number of diffractions, with its paths' gains. They last until the next total is made.
    found: Sequence[tuple[Paths, Real]]

    def kept(self, floor: float) -> Iterator[tuple[Paths, Real]]:
        """Copies of `found` with only the paths whose gain is at least `floor` times their receiver's greatest."""
        for paths, gain in self.found:
            numbers = _within(paths, gain, floor * self.summary["strongest"])
            yield paths.select(numbers), gain[numbers]


def totals(tracer: Tracer, links: Sequence[Link], receivers: Real) -> Iterator[tuple[int, Index, PathTotal]]:
    """For each link's number and each batch of rows of the (n, 3) receivers, their total."""
    bands = _Bands(links)
    if not (edges := tracer.edges):
        for rows, paths in tracer.paths(receivers):
            for number, total in bands.sums(paths):
                yield number, rows, PathTotal(total.mutual_impedance, total.summary, [(paths, total.gain)])
        return
    step = 1
    for group, near in edges.groups(receivers):
        for rows, paths in tracer.paths(receivers[group]):
            sums, start, here = dict(bands.sums(paths)), 0, receivers[group[rows]]
            cutoffs = [x.cutoff(sums[i].summary["strongest"]) for i, x in enumerate(links) if x.floor]
            screened = edges.screened(here, near, cutoffs) if len(cutoffs) == len(links) else None
            while start < len(rows):
                some = slice(start, start := min(start + step, len(rows)))
                rx = [x.part(some) for x in screened] if screened else [edges.legs_to(here[some], near)] * len(links)
                specular, most = paths._replace(first_path=paths.first_path[some.start : some.stop + 1]), 1
                shared: dict[int, Paths] = {}
                for number, link in enumerate(links):
                    mutual, gain, summary = sums[number]
                    whole = _with_edges(link, specular, RaySum(mutual[some], gain, summary[some]), rx[number], shared)
                    most = max(most, sum(len(gain) for _, gain in whole.found[1:]))
                    yield number, group[rows[some]], whole
                step = max(1, min(32, 4 * step, _AT_ONCE * (some.stop - some.start) // most))


def _within(paths: Paths, gain: Real, thresholds: Real) -> Index:
    """The numbers of the paths whose gain reaches their receiver's threshold."""
    first = paths.first_path[0]
    return first + np.flatnonzero(gain[first : paths.total] >= thresholds[paths.receivers()])


def _with_edges(link: Link, paths: Paths, specular: RaySum, rx: object, shared: dict[int, Paths]) -> PathTotal:
    """Add the diffracted paths to the sum of the specular ones.

    `shared` keeps, by their number of diffractions, the paths that were found without a cutoff for other links.
    """
    tracer, fields, floor = link.tracer, link.edge_fields, link.floor
    found, strongest = [(paths, specular.gain)], specular.summary["strongest"].copy()
    for order in tracer.request.orders:
        if floor:
            diffracted = tracer.diffracted(order, rx, link.cutoff(strongest))
            shared.clear()  # its tables have just been overwritten
        else:
            diffracted = shared.get(order) or shared.setdefault(order, tracer.diffracted(order, rx))
        found.append((diffracted, gain := fields.gains(diffracted)))
        np.maximum.at(strongest, diffracted.receivers(), gain)
    thresholds, impedance = floor * strongest, specular.mutual_impedance.copy()
    if (outshone := thresholds > floor * specular.summary["strongest"]).any():
        kept = paths.select(_within(paths, specular.gain, np.where(outshone, thresholds, np.inf)))
        impedance[outshone] = link.path_fields.sum(kept)[0].mutual_impedance[outshone]
    summary = PathSummary.table(len(strongest))
    for table, gain in found:
        summarise(table, table.lengths(), gain, thresholds, summary)
        if table.order:
            impedance += fields.mutual_impedance(table, _within(table, gain, thresholds))
    return PathTotal(impedance, summary, found)
