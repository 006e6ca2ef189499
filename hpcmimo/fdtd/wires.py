"""Wires as a network of segments about a cell long, wherever they lie in the grid. Lengths are in cells."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from hpcmimo.antennas.geometry import Gap, Wire
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd.grid import SNAP, YeeGrid
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.settings import millimetres
from hpcmimo.fdtd.sheets import Sheet

_SHORTEST = 0.5
_THICKEST = 0.5
_WIRE_CLEARANCE = 2.0
_METAL_CLEARANCE = 1.0


@dataclass(frozen=True, eq=False)
class Strand:
    """A polyline of wire from one node to another."""

    name: str
    points: Real  # (n, 3)
    radius: float
    conductivity: float  # S/m
    ends: tuple[int, int] = (0, 0)

    @property
    def arcs(self) -> Real:
        return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))])

    @property
    def length(self) -> float:
        return float(self.arcs[-1])

    def at(self, arc: float) -> Real:
        arcs = self.arcs
        return np.array([np.interp(arc, arcs, x) for x in self.points.T])

    def part(self, start: float, end: float, ends: tuple[int, int]) -> "Strand":
        arcs = self.arcs
        inner = self.points[(arcs > start + 1e-6) & (arcs < end - 1e-6)]
        return replace(self, points=np.vstack([self.at(start), inner, self.at(end)]), ends=ends)

    def half(self, side: int) -> "Strand":
        return self.part(side * self.length / 2, (side + 1) * self.length / 2, self.ends)

    def reversed(self) -> "Strand":
        return replace(self, points=self.points[::-1], ends=self.ends[::-1])

    def feet(self, points: Real) -> tuple[Real, Real]:
        """The distance of (n, 3) points from each straight piece, and the arc length of their feet: (n, pieces)."""
        steps, offsets = np.diff(self.points, axis=0), points[:, None] - self.points[:-1]
        share = np.clip(np.sum(offsets * steps, axis=-1) / np.sum(steps**2, axis=-1), 0, 1)
        return np.linalg.norm(offsets - share[..., None] * steps, axis=-1), self.arcs[:-1] + share * np.diff(self.arcs)

    def locate(self, point: Real) -> tuple[float, Real] | None:
        """The arc length and unit tangent at a point of the strand; None if the point is not on it."""
        distance, arcs = (values[0] for values in self.feet(point[None]))
        piece = int(distance.argmin())
        step = self.points[piece + 1] - self.points[piece]
        return (arcs[piece], step / np.linalg.norm(step)) if distance[piece] <= max(self.radius, SNAP) else None


@dataclass(frozen=True, eq=False)
class WireNetwork:
    segments: list[Strand]
    nodes: Real  # (n, 3)
    grounded: np.ndarray  # (n,) whether a node is joined to a sheet, a block or a wall
    cuts: dict[str, tuple[Index, int]]  # by the name of a gap, its segments and the sign of its current


def lay_wires(wires: Sequence[Wire], gaps: Mapping[str, Gap], sheets: Sequence[Sheet], media: Media) -> WireNetwork:
    """Join and divide the wires, with segments of their own for those `gaps` that lie on them."""
    grid = media.grid

    def touch_metal(points: Real, radius: float) -> np.ndarray:
        distances = [np.linalg.norm(media.nearest_metal(points) - points, axis=1)]
        return np.min(distances + [sheet.distance(points) for sheet in sheets], axis=0) <= max(radius, SNAP)

    whole = [_strand(wire, f"wires[{n}]", grid) for n, wire in enumerate(wires)]
    if sum(strand.length for strand in whole) > 1e5:
        raise InputError("the wires are over 100,000 cells long, too much for memory: use a larger cell")
    strands, nodes, grounded = _join(whole, touch_metal)
    strands = _merge(strands, grounded)
    degree = Counter(end for strand in strands for end in strand.ends)
    spans: list[list[tuple[float, float, str, int]]] = [[] for _ in strands]
    for name, gap in gaps.items():
        if found := _find_gap(gap, grid, whole, strands):
            n, arc, sign = found
            for node, distance in zip(strands[n].ends, (arc, strands[n].length - arc), strict=True):
                if distance <= SNAP and degree[node] == 1 and not grounded[node]:
                    raise InputError(f"{name} lies on the free end of {strands[n].name}, where no current flows")
            width = min(max(1.0, (gap.width or 0) / grid.cell), strands[n].length)
            start = float(np.clip(arc - width / 2, 0, strands[n].length - width))
            spans[n].append((start, start + width, name, sign))

    segments: list[Strand] = []
    cuts: dict[str, tuple[Index, int]] = {}
    for strand, its_gaps in zip(strands, spans, strict=True):
        node = strand.ends[0]
        for start, end, name, sign in _stretches(strand, sorted(its_gaps), grid):
            arcs = np.linspace(start, end, max(1, round(end - start)) + 1)
            if name:
                cuts[name] = (len(segments) + np.arange(len(arcs) - 1), sign)
            for low, high in itertools.pairwise(arcs):
                following = strand.ends[1] if high == strand.length else len(nodes)
                if following == len(nodes):
                    nodes.append(strand.at(high))
                    grounded.append(False)
                segments.append(strand.part(low, high, (node, following)))
                node = following
    network = WireNetwork(segments, np.reshape(nodes, (-1, 3)), np.array(grounded, bool), cuts)
    if segments:
        _check_clearance(network, media)
    return network


def _strand(wire: Wire, name: str, grid: YeeGrid) -> Strand:
    points = grid.local(wire.points, 1e-7)
    points = points[np.concatenate([[True], np.linalg.norm(np.diff(points, axis=0), axis=1) > 1e-6])]
    if not (wire.radius > 0 and wire.conductivity > 0):
        raise InputError(f"{name} needs a positive radius and conductivity")
    if wire.radius > _THICKEST * grid.cell * (1 + 1e-9):
        raise InputError(
            f"{name} is thicker than a cell: use a cell of at least {millimetres(wire.radius / _THICKEST)}, "
            "or build it from a metal block"
        )
    strand = Strand(name, points, wire.radius / grid.cell, wire.conductivity)
    if strand.length <= 2 * max(strand.radius, SNAP):
        raise InputError(f"{name} is too short for the grid to hold: use a smaller cell or a thinner wire")
    return strand


def _join(
    wires: list[Strand], touch_metal: Callable[[Real, float], np.ndarray]
) -> tuple[list[Strand], list[Real], list[bool]]:
    """Cut the wires where they touch anything. Gives the strands, the nodes' places, and which are grounded."""
    stations = [[0.0, wire.length] for wire in wires]

    def station(n: int, arc: float) -> tuple[int, float]:
        nearest = min(stations[n], key=lambda known: abs(known - arc))
        if abs(nearest - arc) > 2 * max(wires[n].radius, SNAP):
            stations[n].append(nearest := arc)
        return n, nearest

    on_metal = [station(n, arc) for n, w in enumerate(wires) for arc in w.arcs[touch_metal(w.points, w.radius)]]
    contacts = []
    low, high = (np.reshape([f(w.points, axis=0) for w in wires], (-1, 3)) for f in (np.min, np.max))
    for n, wire in enumerate(wires):
        for m in np.flatnonzero(((low <= high[n] + 1) & (high >= low[n] - 1)).all(axis=1)).tolist():
            reach = max(wire.radius, wires[m].radius, SNAP)
            distance, arcs = wires[m].feet(wire.points)
            if m == n:
                distance[abs(arcs - wire.arcs[:, None]) <= 4 * reach] = np.inf
            for point in np.flatnonzero(distance.min(axis=1) <= reach):
                contacts.append((station(n, wire.arcs[point]), station(m, arcs[point, distance[point].argmin()])))
    joints = DisjointSet([(n, arc) for n, arcs in enumerate(stations) for arc in arcs])
    for pair in contacts:
        joints.merge(*pair)
    groups = sorted(map(sorted, joints.subsets()))
    node_of = {member: node for node, group in enumerate(groups) for member in group}
    nodes = [wires[n].at(arc) for (n, arc), *_ in groups]
    strands = []
    for n, wire in enumerate(wires):
        for start, end in itertools.pairwise(sorted(stations[n])):
            strand = wire.part(start, end, (node_of[n, start], node_of[n, end]))
            strand.points[[0, -1]] = [nodes[node] for node in strand.ends]
            strands.append(strand)
    return strands, nodes, [any(member in on_metal for member in group) for group in groups]


def _merge(strands: list[Strand], grounded: list[bool]) -> list[Strand]:
    """Make one strand of any two alike that only meet each other, so that short wires in a row are not lost."""
    for node in np.flatnonzero(np.logical_not(grounded)):
        met = [strand for strand in strands for end in strand.ends if end == node]
        if len(met) == 2 and met[0] is not met[1] and len({(s.radius, s.conductivity) for s in met}) == 1:
            first = met[0] if met[0].ends[1] == node else met[0].reversed()
            second = met[1] if met[1].ends[0] == node else met[1].reversed()
            points = np.vstack([first.points, second.points[1:]])
            both = replace(first, points=points, ends=(first.ends[0], second.ends[1]))
            strands = [both if strand is met[0] else strand for strand in strands if strand is not met[1]]
    return strands


def _find_gap(gap: Gap, grid: YeeGrid, wires: list[Strand], strands: list[Strand]) -> tuple[int, float, int] | None:
    """The strand of a gap, the arc length along it and the sign of the current; None if it lies on no wire."""
    place = grid.local(gap.position, 1e-7)
    direction = gap.direction
    if direction is None:
        direction = next((found[1] for wire in wires if (found := wire.locate(place))), np.zeros(3))
    options = [(n, *found) for n, strand in enumerate(strands) if (found := strand.locate(place))]
    if not options:
        return None
    n, arc, _ = max(options, key=lambda option: round(abs(float(option[2] @ direction)), 6))
    # A chord serves as the tangent on a bend too.
    along = (strands[n].at(arc + SNAP) - strands[n].at(arc - SNAP)) @ direction
    return (n, arc, int(np.sign(along))) if abs(along) > 0.1 * SNAP else None


def _stretches(
    strand: Strand, gaps: list[tuple[float, float, str, int]], grid: YeeGrid
) -> list[tuple[float, float, str, int]]:
    """A strand's gaps and the nameless stretches between them. A gap takes in a stretch too short to stand alone."""
    if strand.length < _SHORTEST:
        raise InputError(
            f"{strand.name} has a piece of {millimetres(strand.length * grid.cell)} between its ends or joints, "
            f"which the grid would lose: use a cell of at most {millimetres(strand.length * grid.cell / _SHORTEST)}"
        )
    stretches: list[tuple[float, float, str, int]] = []
    reached = 0.0
    for start, end, name, sign in gaps:
        if start < reached - SNAP:
            raise InputError(f"{name} and {stretches[-1][2]} share a cell: move them apart, or use a smaller cell")
        if start - reached >= _SHORTEST:
            stretches.append((reached, start, "", 0))
            reached = start
        stretches.append((reached, end, name, sign))
        reached = end
    if strand.length - reached >= _SHORTEST:
        return [*stretches, (reached, strand.length, "", 0)]
    return [*stretches[:-1], (stretches[-1][0], strand.length, *stretches[-1][2:])]


def _check_clearance(network: WireNetwork, media: Media) -> None:
    """Refuse wires nearer to each other or to metal than the grid resolves, other than on their way to a joint."""
    grid, segments, count = media.grid, network.segments, len(network.nodes)
    points = np.vstack([network.nodes, [segment.at(segment.length / 2) for segment in segments]])
    ends = np.array([segment.ends for segment in segments]).ravel()
    middles = count + np.arange(len(segments)).repeat(2)
    halves = np.repeat([segment.length / 2 for segment in segments], 2)
    graph = coo_array((halves, (ends.astype(np.int32), middles.astype(np.int32))), shape=(len(points),) * 2).tocsr()
    names = {
        int(p): segments[m - count].name for pair in zip(ends, middles, strict=True) for p in pair for m in pair[1:]
    }
    used = np.array(sorted(names))

    def refuse(point: int, other: str, clearance: float, remedy: str) -> None:
        raise InputError(
            f"{names[point]} comes within {millimetres(clearance * grid.cell)} of {other} at "
            f"{grid.describe(points[point])}, which the grid cannot resolve: {remedy}"
        )

    to_ground = np.full(len(points), np.inf)
    if network.grounded.any():
        to_ground = dijkstra(graph, directed=False, indices=np.flatnonzero(network.grounded), min_only=True)
    for batch in np.array_split(used, 1 + len(used) // 2000):
        distance = np.linalg.norm(media.nearest_metal(points[batch]) - points[batch], axis=1)
        for point in batch[distance < np.minimum(_METAL_CLEARANCE, 0.4 * to_ground[batch]) - SNAP]:
            refuse(point, "metal", _METAL_CLEARANCE, "use a smaller cell, or give the wire a point where they touch")
    for axis, side in np.argwhere(grid.faces("magnetic")):
        for point in used[abs(points[used, axis] - grid.walls[axis, side]) < _METAL_CLEARANCE - SNAP]:
            refuse(point, "a magnetic wall", _METAL_CLEARANCE, "move the wall away with a block of air")
    # Two arms of a joint may open by as little as 20 degrees.
    detour = 1 / math.sin(math.radians(10))
    pairs = used[KDTree(points[used]).query_pairs(_WIRE_CLEARANCE - SNAP, output_type="ndarray")]
    for batch in np.array_split(pairs[np.argsort(pairs[:, 0])], 1 + len(pairs) // 1000):
        starts, row = np.unique(batch[:, 0], return_inverse=True)
        along = dijkstra(graph, directed=False, indices=starts, limit=detour * _WIRE_CLEARANCE)[row, batch[:, 1]]
        for a, b in batch[along > detour * np.linalg.norm(points[batch[:, 0]] - points[batch[:, 1]], axis=1)]:
            refuse(a, names[b], _WIRE_CLEARANCE, "use a smaller cell, or give them a common point")
