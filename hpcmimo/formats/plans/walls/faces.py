"""The lines of the wall layers, sorted into columns and the faces of walls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from hpcmimo.constants import Index, Real
from hpcmimo.formats.plans.building import SHEETS, Finish
from hpcmimo.formats.plans.lines import (
    cells,
    circle,
    corners,
    directions,
    filled,
    groups,
    lines_of,
    planar_graph,
    strokes,
)

_CHORD_ERROR = 0.005  # m
SMOOTH = math.radians(35)  # a sharper turn is a corner
_COLUMN_SIZES = 0.12, 1.5  # m across
_SMALLEST_PIER = 0.085  # m²; a smaller outline that touches a wall is a frame or a piece of that wall
_CLADDING = 0.3  # m; an outline with lines this near round it is a hole in a wall


class Faces(NamedTuple):
    """Straight lines in m, each drawn once and as long as it runs straight."""

    lines: Real  # (n, 2, 2)
    layer: Index
    curve: Index  # the chords of one smooth curve share a number
    rank: Index  # of the material; where two walls lie on each other, the lower stays
    sheet: np.ndarray  # whether it is glass or metal


class Pillar(NamedTuple):
    layer: int
    outline: shapely.Polygon


def faces_and_columns(layers: Sequence[Real], finishes: Sequence[Finish]) -> tuple[Faces, list[Pillar]]:
    """Sort each layer's (n, 2, 2) lines. A column is a small, stout outline that is closed in itself."""
    materials = [finish.material for finish in finishes]
    curves, layer_of, columns = [], [], []
    for number, lines in enumerate(layers):
        if materials[number] != "glass":
            outlines, lines = _without_closed_columns(lines, finishes[number].columns)
            columns += [Pillar(number, outline) for outline in outlines]
        nodes, edges = planar_graph(lines, 4)
        if not len(edges):
            continue
        if materials[number] != "glass":
            outlines, edges = _without_free_columns(nodes, edges)
            columns += [Pillar(number, outline) for outline in outlines]
        outlines, chains = _without_round_columns([nodes[chain] for chain in strokes(nodes, edges, SMOOTH)])
        columns += [Pillar(number, outline) for outline in outlines]
        for points in chains:
            points = points[corners(points, _CHORD_ERROR)]
            curves.append(np.stack([points[:-1], points[1:]], axis=1)[(points[:-1] != points[1:]).any(axis=1)])
            layer_of.append(number)
    curve = np.repeat(np.arange(len(curves)), np.array([len(chords) for chords in curves], int))
    layer = np.array(layer_of, int)[curve]
    rank = np.array([materials.index(material) for material in materials])
    sheet = np.array([material in SHEETS for material in materials])
    faces = Faces(np.concatenate([np.empty((0, 2, 2)), *curves]), layer, curve, rank[layer], sheet[layer])
    return faces, _outermost(columns)


def _without_closed_columns(lines: Real, column_layer: bool) -> tuple[list[shapely.Polygon], Real]:
    """Columns with an outline of their own, which walls may touch or cross."""
    if not len(lines):
        return [], lines
    shapes = shapely.linestrings(lines)
    tree, outlines, rest = shapely.STRtree(shapes), [], np.ones(len(lines), bool)
    if column_layer:
        figures = shapely.get_parts(filled(shapely.union_all(cells(lines))))
    else:
        figures = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapes)))
        rings = figures[shapely.is_ring(figures) & (shapely.length(figures) < 4 * _COLUMN_SIZES[1])]
        figures = np.array([shapely.Polygon(ring) for ring in rings], object)
    for figure in figures[shapely.area(figures) > (0 if column_layer else _SMALLEST_PIER)]:
        own = tree.query(figure.buffer(1e-3, join_style="mitre"), predicate="covers")
        outline = _column_outline(figure.exterior)
        if outline and (column_layer or not _is_hole(outline, tree, own)):
            outlines.append(outline)
            rest[own] = False
    return outlines, lines[rest]


def _without_free_columns(nodes: Real, edges: Index) -> tuple[list[shapely.Polygon], Index]:
    shapes = shapely.linestrings(nodes[edges])
    tree, outlines, rest = shapely.STRtree(shapes), [], np.ones(len(edges), bool)
    # Edges come first among the things to group, then nodes.
    incidence = np.column_stack([np.repeat(np.arange(len(edges)), 2), len(edges) + edges.ravel()])
    for members in groups(len(edges) + len(nodes), incidence):
        own = members[members < len(edges)]
        outline = _column_outline(shapely.multilinestrings(shapes[own])) if len(own) > 2 else None
        if outline and not _is_hole(outline, tree, own):
            outlines.append(outline)
            rest[own] = False
    return outlines, edges[rest]


def _without_round_columns(curves: list[Real]) -> tuple[list[shapely.Polygon], list[Real]]:
    """A round column is a closed curve, or the arcs that the walls which meet it leave of a circle."""
    outlines, rest, arcs, circles = [], [], [], []
    for points in curves:
        closed = (points[0] == points[-1]).all()
        if closed and len(points) > 8 and (outline := _column_outline(shapely.LineString(points))):
            outlines.append(outline)
        elif len(points) > 4 and (fit := circle(points))[2] < 0.03 and 2 * fit[1] < _COLUMN_SIZES[1]:
            arcs.append(points)
            circles.append([*fit[0], fit[1]])
        else:
            rest.append(points)
    for own in groups(len(arcs), KDTree(circles).query_pairs(0.03, output_type="ndarray")) if arcs else ():
        *centre, radius = circles[own[0]]
        around = sum(shapely.LineString(arcs[x]).length for x in own) > 0.6 * math.tau * radius
        if around and (outline := _column_outline(shapely.Point(centre).buffer(radius).exterior)):
            outlines.append(outline)
        else:
            rest += [arcs[x] for x in own]
    return outlines, rest


def _is_hole(outline: shapely.Polygon, tree: shapely.STRtree, own: Index) -> bool:
    """A hole has a line in front of most of its sides; a column in the corner of a room has one at only half."""
    others = tree.geometries[np.setdiff1d(tree.query(outline, predicate="dwithin", distance=_CLADDING), own)]
    sides = lines_of(shapely.orient_polygons(outline).exterior)
    middles, outward = sides.mean(axis=1), directions(sides)[:, ::-1] * [1, -1]
    probes = shapely.linestrings(np.stack([middles + 0.01 * outward, middles + _CLADDING * outward], axis=1))
    return bool(shapely.intersects(probes[:, None], others).any(axis=1).mean() >= 0.7)


def _column_outline(figure: shapely.Geometry) -> shapely.Polygon | None:
    """The outline of a figure of a column's size and shape; a circle gives an octagon."""
    size = 2 * shapely.minimum_bounding_radius(figure)
    if not _COLUMN_SIZES[0] <= size <= _COLUMN_SIZES[1]:
        return None
    hull = figure.convex_hull
    # A rectangle of up to 1.7 to 1 passes; a longer one is a wall.
    if hull.area < 0.435 * size**2:
        return None
    around = shapely.line_interpolate_point(hull.exterior, np.arange(40) / 40, normalized=True)
    if not shapely.dwithin(figure, around, 0.03 * size).all():
        return None
    return shapely.simplify(hull, 0.05 * size)


def _outermost(columns: list[Pillar]) -> list[Pillar]:
    """A column may be drawn twice, or with its cladding."""
    columns = sorted(columns, key=lambda column: -column.outline.area)
    outlines = np.array([column.outline for column in columns], object)
    inner, outer = shapely.STRtree(outlines).query(shapely.centroid(outlines), predicate="within")
    hidden = set(inner[outer < inner].tolist())
    return [column for number, column in enumerate(columns) if number not in hidden]
