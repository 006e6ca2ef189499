"""Metal sheets on grid planes: their edges, a sub-cell model of their rims, and the cuts of their gaps.

A sheet of bare Yee edges acts as if it reached √2/4 of a cell beyond its last node. So the edge that leaves the rim
has its ε scaled, and the H beside it its 1/μ, by the factor that moves the rim to where it really is. A square
corner holds more charge on the grid than that accounts for, so the edges that leave the plane there are scaled too.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import ndimage

from hpcmimo.antennas.geometry import Structure
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd.grid import SNAP, YeeGrid
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.settings import millimetres
from hpcmimo.fdtd.substrate import rims_on_substrates

_HAIR = 1e-6  # cells by which outlines grow, so that what touches is joined and a rim on a grid line includes it
# The factor at a corner, for overhangs of 0, ¼, ½, ¾ and 1 cell along each axis. docs/corner_factors.py makes it.
_CORNER_FACTORS = np.array(
    [
        [0.28, 0.38, 0.43, 0.40, 0.25],
        [0.38, 0.58, 0.74, 0.82, 0.77],
        [0.43, 0.74, 1.04, 1.30, 1.43],
        [0.40, 0.82, 1.30, 1.80, 2.27],
        [0.25, 0.77, 1.43, 2.27, 3.29],
    ]
)


@dataclass(frozen=True, eq=False)
class Facets:
    """Polygons of one plate or mesh that share a plane."""

    name: str
    normal: int
    corners: Real  # (polygons, corners, 3) m


@dataclass(frozen=True, eq=False)
class Sheet:
    """A connected piece of metal in one grid plane."""

    name: str
    normal: int
    plane: int
    outline: shapely.Polygon  # in node coordinates along `axes`

    @property
    def axes(self) -> list[int]:
        return [(self.normal + 1) % 3, (self.normal + 2) % 3]

    @property
    def box(self) -> Index:
        """The (2, 3) lowest and highest node round the sheet."""
        low, high = np.reshape(self.outline.bounds, (2, 2))
        return self.index(0, *np.stack([np.floor(low + SNAP), np.ceil(high - SNAP)], axis=1))

    def index(self, direction: int, along: ArrayLike, across: ArrayLike) -> Index:
        """The (..., 3) indices of places along and across one of the sheet's two axes."""
        index = np.full((*np.broadcast(along, across).shape, 3), self.plane)
        index[..., self.axes[direction]], index[..., self.axes[1 - direction]] = along, across
        return index

    def spans(self, direction: int, across: float) -> list[tuple[float, float]]:
        """Where the metal starts and ends on a line along one of the sheet's axes."""
        bounds = self.outline.bounds
        ends = np.array([[bounds[direction] - 1, across], [bounds[direction + 2] + 1, across]])
        pieces = shapely.get_parts(self.outline.intersection(shapely.LineString(ends[:, :: 1 - 2 * direction])))
        return [(p.bounds[direction], p.bounds[direction + 2]) for p in pieces if not p.is_empty]

    def distance(self, points: Real) -> Real:
        """From (n, 3) points in node coordinates."""
        beside = shapely.distance(self.outline, shapely.points(points[:, self.axes]))
        return np.hypot(beside, points[:, self.normal] - self.plane)


def facets_of(structure: Structure, cell: float) -> Iterator[Facets]:
    """The plates and the meshes' triangles, by the plane in which they lie."""
    parts = [(f"plates[{n}]", plate.points[None]) for n, plate in enumerate(structure.plates)]
    parts += [("the mesh", surface.points[surface.triangles]) for surface in structure.surfaces]
    for name, corners in parts:
        extent = np.ptp(corners, axis=1)
        if (extent.min(axis=1) > SNAP * cell).any():
            raise InputError(
                f'{name} is not parallel to a coordinate plane, as FDTD needs: turn it, or use solver = "mom"'
            )
        normals = extent.argmin(axis=1)
        heights = np.rint(corners[np.arange(len(corners)), 0, normals] / (SNAP * cell))
        for normal, height in np.unique(np.stack([normals, heights], axis=1), axis=0):
            yield Facets(name, int(normal), corners[(normals == normal) & (heights == height)])


def lay_sheets(facets: Sequence[Facets], grid: YeeGrid) -> list[Sheet]:
    """Join the facets of each grid plane, and refuse what the grid would lose."""
    planes = defaultdict(list)
    for part in facets:
        corners = grid.local(part.corners)
        polygons = shapely.polygons(corners[..., [(part.normal + 1) % 3, (part.normal + 2) % 3]])
        if len(polygons) == 1 and not polygons[0].is_valid and polygons[0].convex_hull.area > 0:
            raise InputError(f"the outline of {part.name} crosses itself: list its corners in order")
        outline = shapely.union_all(shapely.buffer(polygons, _HAIR, join_style="mitre"))
        if outline.is_empty:
            raise InputError(f"{part.name} is too narrow for the grid to hold: use a smaller cell, or a wire")
        planes[part.normal, round(corners[0, 0, part.normal])].append((part.name, outline))
    sheets = []
    for (normal, plane), named in planes.items():
        metal = shapely.union_all([outline for _, outline in named])
        if metal.area > 2e7:
            raise InputError(f"{named[0][0]} covers {metal.area:.3g} cells, too many for memory: use a larger cell")
        air = metal.envelope.buffer(3, join_style="mitre").difference(metal)
        for region, what in ((metal, "is"), (air, "has a slot or hole")):
            kept = region.buffer(SNAP - 0.5, join_style="mitre").buffer(0.5, join_style="mitre")
            lost = [piece for piece in shapely.get_parts(region) if not piece.intersects(kept)]
            lost += list(shapely.get_parts(region.difference(kept.buffer(1.5))))
            for spot in (piece.representative_point() for piece in lost if not piece.is_empty):
                name = min(named, key=lambda item: item[1].distance(spot))[0]
                place = np.roll([plane, spot.x, spot.y], normal)
                raise InputError(
                    f"{name} {what} narrower than the cell of {millimetres(grid.cell)} at {grid.describe(place)}, "
                    "and the grid would lose it: use a smaller cell"
                )
        for piece in shapely.get_parts(metal):
            sheets.append(Sheet(next(n for n, outline in named if outline.intersects(piece)), normal, plane, piece))
    return sheets


def rim_factor(overhang: Real) -> Real:
    """The factor on the edge that leaves a rim, for metal that reaches `overhang` cells along it.

    Scaling one link of the square lattice at the tip of a conducting half-plane by f moves the tip by x / (1 + x),
    with x = (√2 − 1)(f − 1); √2 − 1 is the lattice's Green function at the link's free end.
    """
    shift = overhang - math.sqrt(2) / 4
    return 1 + shift / (1 - shift) / (math.sqrt(2) - 1)


def with_sheets(media: Media, sheets: Sequence[Sheet]) -> Media:
    """The media with the sheets' metal edges and rim factors."""
    if not sheets:
        return media
    grid, unit = media.grid, np.eye(3, dtype=int)
    scanned = [_scan(sheet, grid) for sheet in sheets]
    metal = np.unique(np.concatenate([edges for edges, _ in scanned]))
    media = replace(media, keys=metal, scales=np.zeros(metal.size))
    rims = np.concatenate([links for _, links in scanned])
    (links, node, normal), reach = rims[:, :-1].astype(np.int64).T, rims[:, -1]
    # Where another conductor leaves the plane, the metal does not end.
    foot = grid.unkey(node)[1]
    joined = np.any([media.inverse(grid.key(normal, foot - s * unit[normal])) == 0 for s in (0, 1)], axis=0)
    free = ~(joined & (reach < SNAP)) & (media.inverse(links) * media.wall_gain(links) != 0)
    ends, which, count = np.unique(links[free] * 3 + normal[free], return_inverse=True, return_counts=True)
    overhang = np.bincount(which, reach[free], ends.size)
    # An edge with a rim at each end spans a slot, whose capacitance falls as (2/π) ln(width).
    slot = 2 / math.pi * np.log((1 + math.sqrt(0.5)) / np.maximum(1 - overhang, 0.02))
    factor = np.where(count == 1, rim_factor(np.minimum(overhang, 1)), slot)
    single = free.copy()
    single[free] = count[which] == 1
    beside_rims = rims_on_substrates(media, links[single], node[single], normal[single], reach[single], rim_factor)
    links, normal = ends // 3, ends % 3
    along, index = grid.unkey(links)
    across = unit[3 - along - normal]
    faces = np.array([grid.key(3 + normal, index - side * across) for side in (0, 1)])
    in_slots, at_rims = faces[:, count > 1], np.setdiff1d(faces[:, count == 1], faces[:, count > 1])
    changes: list[tuple[Index, Real | float]] = [(metal, 0.0), (links, 1 / factor), beside_rims]
    changes += [(keys, slot[count > 1] ** 0.5) for keys in in_slots]
    changes.append((at_rims, rim_factor(_covered(at_rims, sheets, grid))))
    overhangs = dict(zip(links[count == 1].tolist(), overhang[count == 1], strict=True))
    changes += [change for sheet in sheets for change in _corners(sheet, overhangs, grid)]
    keys, which = np.unique(np.concatenate([keys for keys, _ in changes]), return_inverse=True)
    scales = np.ones(keys.size)
    np.multiply.at(scales, which, np.concatenate([np.broadcast_to(scale, keys.shape) for keys, scale in changes]))
    return replace(media, keys=keys, scales=scales)


def _covered(faces: Index, sheets: Sequence[Sheet], grid: YeeGrid) -> Real:
    """The share of each face that is metal. It stands for the overhang, which lets current follow a slanted rim."""
    component, index = grid.unkey(faces)
    area = np.zeros(faces.size)
    for sheet in sheets:
        low, high = sheet.box
        near = (component == 3 + sheet.normal) & ((index >= low) & (index <= high)).all(axis=1)
        u, v = index[near][:, sheet.axes].T
        area[near] += shapely.area(shapely.intersection(shapely.box(u, v, u + 1, v + 1), sheet.outline))
    return area


def _corners(sheet: Sheet, overhangs: dict[int, float], grid: YeeGrid) -> Iterator[tuple[Index, float]]:
    """The components that change at each free corner that is about square, and the factor on their 1/ε or 1/μ."""
    unit = np.eye(3, dtype=int)
    outline = shapely.orient_polygons(sheet.outline.simplify(10 * _HAIR))
    for ring in (outline.exterior, *outline.interiors):
        points = np.array(ring.coords[:-1])
        for point, before, after in zip(points, np.roll(points, 1, axis=0), np.roll(points, -1, axis=0), strict=True):
            arms = np.array([after - point, before - point])
            arms /= np.linalg.norm(arms, axis=1, keepdims=True)
            if np.linalg.det(arms) < 0.7 or abs(arms).argmax(axis=1).sum() != 1:
                continue
            inward = arms[abs(arms).argmax(axis=0), [0, 1]] > 0
            for step in ((0, 0), (1, 0), (0, 1), (1, 1)):
                node = np.where(inward, np.ceil(point) + step, np.floor(point) - step)
                leaving = [grid.key(sheet.axes[d], sheet.index(d, node[d] - inward[d], node[1 - d])) for d in (0, 1)]
                if all(int(key) in overhangs for key in leaving):
                    where = [[4 * overhangs[int(key)]] for key in leaving]
                    factor = ndimage.map_coordinates(_CORNER_FACTORS, where, order=1, mode="nearest")[0]
                    index = sheet.index(0, *node) - np.outer([0, 1], unit[sheet.normal])
                    yield grid.key(sheet.normal, index), 1 / factor
                    # Next to no current reaches a corner, so the H round it may be slowed to save the time step.
                    for (axis, other), side in itertools.product((sheet.axes, sheet.axes[::-1]), (0, 1)):
                        yield grid.key(3 + axis, index - side * unit[other]), min(factor, 1)
                    break


def _scan(sheet: Sheet, grid: YeeGrid) -> tuple[Index, Real]:
    """The keys of a sheet's metal edges, and rows (edge key, node key, normal, overhang) of the edges that leave it."""
    low, high = sheet.box[:, sheet.axes]
    drawn = np.zeros(2 * (high - low) + 1, bool)
    edges: list[Index] = []
    links = []
    for direction, axis in enumerate(sheet.axes):
        for line in range(low[1 - direction], high[1 - direction] + 1):
            for start, end in sheet.spans(direction, line):
                first, last = math.ceil(start), math.floor(end)
                if first > last:
                    continue
                edges.append(grid.key(axis, sheet.index(direction, np.arange(first, last), line)))
                keys = grid.key(axis, sheet.index(direction, [first - 1, first, last], line))
                links += [(keys[0], keys[1], sheet.normal, first - start), (keys[2], keys[2], sheet.normal, end - last)]
                if first < last:
                    run = slice(2 * (first - low[direction]), 2 * (last - low[direction]) + 1)
                    (drawn.T if direction else drawn)[run, 2 * (line - low[1 - direction])] = True
    if ndimage.label(drawn)[1] != 1:
        raise InputError(f"{sheet.name} has a neck so narrow that it would fall apart on the grid: use a smaller cell")
    return np.concatenate(edges), np.array(links, float)
