"""The legs that join the transmitter and the receivers to the edges of a floor plan."""

from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, dot, flag, minus, row, whole_number
from hpcmimo.constants import Index
from hpcmimo.rays.fields.bundle import WIDTH
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.search.edges.bounds import Bounds, strength
from hpcmimo.rays.search.edges.edges import Edge, Incoming, by_edge, cylindrical
from hpcmimo.rays.search.fans.legs import Leg, Legs, image
from hpcmimo.rays.search.fans.tracks import NO_EDGE, Crossing, LegEnds, Track, in_lanes, lay_track
from hpcmimo.rays.search.fans.walk import Walker
from hpcmimo.rays.steps import axes_of

AXIAL, RADIAL, ANGLE, STRENGTH, INTERACTIONS, BUNDLE_ROWS = range(6)  # the rows of lanes in `TransmitterLegs.bundles`


class EdgeLegs(NamedTuple):
    """The legs that end on edges, in the order of `by_edge`."""

    first: Index
    rows: Table  # of Incoming. Only legs from the transmitter have an image and a strength
    legs: Legs


class TransmitterLegs(NamedTuple):
    """The transmitter with its legs to the edges."""

    point: Vector  # nudged
    move: Vector
    lit: EdgeLegs
    tracks: Table  # for each row of `lit` whose edge is vertical
    crossings: Table
    first_bundle: Index  # (edges + 1,)
    bundles: np.ndarray  # the rows of `lit` side by side in single precision, for a first quick test


class ReceiverPoint(Record):
    point: Float3  # nudged
    move: Float3
    least: float  # the field, relative to that at 1 m in free space, below which a path may be dropped
    first: int  # its part of `ReceiverLegs.chosen`
    last: int


class ReceiverLegs(NamedTuple):
    """Some receivers with the legs from the edges that are to be tried for them."""

    rows: Table
    legs: Legs
    chosen: Index  # into the legs, chain by chain

    def part(self, some: slice) -> "ReceiverLegs":
        return self._replace(rows=self.rows[some])


def edge_legs(legs: Legs, edges: Table, source: Vector | None = None) -> EdgeLegs:
    """Sort legs whose targets are edges, and which come from a point `source` or else from other edges."""
    rows = legs.rows.take(numbers := np.flatnonzero(legs.rows["target"] >= 0))
    incoming = Incoming.table(len(rows), edge=rows["target"], leg=numbers, reflections=rows["reflections"], strength=1)
    incoming["interactions"] = rows["reflections"] + rows["transmissions"]
    if source is not None:
        _fill_images(edges, legs, source, incoming)
    return EdgeLegs(*by_edge(incoming, edges), legs)


def transmitter_of(walker: Walker, edges: Table, point: Vector, move: Vector, lit: EdgeLegs) -> TransmitterLegs:
    """The transmitter with every leg at full strength."""
    tracks, crossings = Track.table(len(lit.rows)), Crossing.table(len(walker.crossings) + 4 * len(lit.rows))
    while not _lay_tracks(walker, edges, point, lit, tracks, crossings):
        crossings = Crossing.table(2 * len(crossings))
    return TransmitterLegs(point, move, lit, tracks, crossings, *_bundles(lit))


def weighed(tx: TransmitterLegs, bounds: Bounds, edges: Table) -> TransmitterLegs:
    """The transmitter with the strengths of its legs at one frequency."""
    lit = tx.lit._replace(rows=Incoming.joined([tx.lit.rows]))
    _fill_strengths(bounds, edges, tx.point, lit)
    return tx._replace(lit=lit, bundles=_bundles(lit)[1])


def _bundles(lit: EdgeLegs) -> tuple[Index, np.ndarray]:
    first = np.append(0, np.cumsum(-(-np.diff(lit.first) // WIDTH)))
    lanes = np.tile(np.array([0, 1, 0, 0, np.inf], np.float32), (WIDTH * first[-1], 1))
    places = np.arange(len(lit.rows)) + np.repeat(WIDTH * first[:-1] - lit.first[:-1], np.diff(lit.first))
    lanes[places] = np.column_stack([lit.rows[name] for name in ("image", "strength", "interactions")])
    return first, in_lanes(lanes)


@lean_kernel
def _fill_images(edges: Table, legs: Legs, source: Vector, incoming: Table) -> None:
    for x in incoming:
        assign(x.image, cylindrical(local_image(edges[x.edge], legs.chains, legs.rows[x.leg], source)))


@lean_kernel
def _fill_strengths(bounds: Bounds, edges: Table, source: Vector, lit: EdgeLegs) -> None:
    for x in lit.rows:
        leg, ends = lit.legs.rows[x.leg], edges[x.edge].ends
        first, last = image(lit.legs.chains, leg, row(ends, 0), 1.0), image(lit.legs.chains, leg, row(ends, 1), 1.0)
        x.strength = strength(bounds, lit.legs, leg, minus(first, source), minus(last, source), 0.0)


@lean_kernel
def _lay_tracks(walker: Walker, edges: Table, source: Vector, lit: EdgeLegs, tracks: Table, crossings: Table) -> bool:
    """Return whether there was room."""
    used = 0
    for i in range(len(tracks)):
        edge, chain = edges[lit.rows[i].edge], whole_number(lit.legs.rows[lit.rows[i].leg].chain)
        if used + len(walker.crossings) > len(crossings):
            return False
        if upright(edge):
            tracks[i].first, course = used, LegEnds(row(edge.ends, 0), source, row(edge.axes, 2), NO_EDGE, flag(True))
            lay_track(walker.walls, lit.legs.chains, chain, course, tracks[i], crossings)
            used += max(tracks[i].count, 0)
    return True


@inline
def local_image(edge: Edge, chains: Table, leg: Leg, point: Vector) -> Vector:
    """A point at a leg's emitter, in the axes of the edge at which the leg ends."""
    offset = minus(point, image(chains, leg, row(edge.ends, 0), 1.0))
    x, y = image(chains, leg, row(edge.axes, 0), 0.0), image(chains, leg, row(edge.axes, 1), 0.0)
    return dot(offset, x), dot(offset, y), dot(offset, image(chains, leg, row(edge.axes, 2), 0.0))


@inline
def upright(edge: Edge) -> bool:
    return edge.axes[2, 2] > 0.5


@inline
def affordable(legs: EdgeLegs, edge: int, spare: int) -> bool:
    """Whether any leg reaches an edge with at most `spare` interactions."""
    return legs.first[edge] < legs.first[edge + 1] and legs.rows[legs.first[edge]].interactions <= spare


@inline
def strength_from(edge: Edge, bounds: Bounds, legs: Legs, leg: Leg, seen: Vector, blur: float) -> float:
    """The strength of a leg whose edge sees the receiver at `seen`."""
    return strength(bounds, legs, leg, minus(seen, row(edge.ends, 0)), minus(seen, row(edge.ends, 1)), blur)


@inline
def undo_nudge(out: Paths, slot: int, move: Vector) -> None:
    out.length[slot] = max(out.length[slot] - dot(axes_of(out.arrival, slot)[2], move), 1e-9)
