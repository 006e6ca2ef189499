"""From the lines of the wall layers to centre lines with a material and a thickness."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.formats.dxf.faces import Faces, faces_and_columns, groups
from hpcmimo.formats.dxf.joints import Contact, join
from hpcmimo.formats.dxf.layers import SHEETS, Finish
from hpcmimo.formats.dxf.polylines import tidy_polylines
from hpcmimo.formats.dxf.scale import extent, size_text
from hpcmimo.formats.dxf.strips import SLACK, bodies, find_strips
from hpcmimo.formats.dxf.strokes import directions, lines_of

MAX_WALL_LINES = 200_000
MAX_EXTENT = 100_000.0  # m
THICKEST, GAP = 0.7, 0.05  # m
_SAME_LINE = 0.015  # m; two lines nearer than this are one line drawn twice
# The greatest size in m of a group of lines that is a detail of the walls that it touches, and no wall itself.
_FRAME, _WALL_END, _PILASTER = 0.25, 0.5, 1.0


class ImportedWall(NamedTuple):
    layer: str
    material: str
    thickness: float
    assumed: bool  # neither the drawing nor the user gave the thickness
    points: Real  # (n, 2) along the centre line

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


class _Piece(NamedTuple):
    centre: Real  # (2, 2)
    body: shapely.Geometry
    layer: int
    width: float = 0.0  # as drawn
    column: float = 0.0  # for a side of a column, half of the column's width: a ray crosses two sides


def find_walls(
    layers: Mapping[str, Real], finishes: Mapping[str, Finish], thickest: float = THICKEST, gap: float = GAP
) -> list[ImportedWall]:
    """The walls that the (n, 2, 2) lines, in m, on the layers in `finishes` show.

    Lines up to `thickest` apart are the faces of one wall, and gaps up to `gap` close. Where walls of two materials lie
    on each other, glass and metal win, and otherwise the later in `finishes`.
    """
    names = sorted(finishes, key=lambda name: finishes[name].material in SHEETS)[::-1]
    everything = np.concatenate([layers[name] for name in names])
    if len(everything) > MAX_WALL_LINES:
        raise InputError(f"the wall layers have more than {MAX_WALL_LINES:,} lines. Choose fewer layers, or --crop.")
    if extent(everything).max() > MAX_EXTENT:
        raise InputError(f"the walls span {size_text(extent(everything))} m. Check the unit, or use --crop.")
    origin = np.floor(everything.min(axis=(0, 1)))
    faces, columns = faces_and_columns([layers[x] - origin for x in names], [finishes[x].material for x in names])
    pieces, contacts = _pieces(faces, thickest, gap) if len(faces.lines) else ([], [])
    for layer, outline in columns:
        half = 2 * outline.area / outline.length
        pieces += [_Piece(side, shapely.LineString(side), layer, column=half) for side in lines_of(outline.boundary)]
    if not pieces:
        return []
    widths = np.array([piece.width for piece in pieces])
    lines, owner = join(np.array([piece.centre for piece in pieces]), widths, contacts + _touching(pieces, gap))
    built = [(piece.layer, *_built(piece, finishes[names[piece.layer]])) for piece in pieces]
    kinds = sorted(set(built))
    number_of = {kind: number for number, kind in enumerate(kinds)}
    kind_of = np.array([number_of[kind] for kind in built])
    return [
        ImportedWall(names[kinds[kind][0]], *kinds[kind][1:], np.round(points + origin, 6))
        for kind, points in tidy_polylines(lines, kind_of[owner], np.maximum(widths[owner] / 2 + 0.005, gap))
    ]


def _built(piece: _Piece, finish: Finish) -> tuple[str, float, bool]:
    """Material, thickness to 5 mm, and whether that is assumed."""
    drawn = piece.column or (piece.width if piece.width > _SAME_LINE else 0)
    assumed = not finish.thickness and (not drawn or finish.material in SHEETS)
    return *finish.built(round(drawn * 200 + 0.01) / 200, piece.column > 0), assumed


def _pieces(faces: Faces, thickest: float, gap: float) -> tuple[list[_Piece], list[Contact]]:
    """The strips and the single lines, and the strips that a detail connects."""
    strips = find_strips(faces, thickest)
    shapes = bodies(strips.sides)
    pieces = [
        _Piece(sides.mean(axis=0), body, int(layer), float(width))
        for sides, body, layer, width in zip(strips.sides, shapes, strips.layer, strips.width, strict=True)
    ]
    tree = shapely.STRtree(shapes)
    contacts: list[Contact] = []
    rank_of = dict(zip(faces.layer.tolist(), faces.rank.tolist(), strict=True))
    for lines, layers in _leftovers(faces, np.concatenate([shapes, strips.pierced])):
        figure = shapely.multilinestrings(lines)
        size = 2 * shapely.minimum_bounding_radius(figure)
        touched = sorted(tree.query(figure, predicate="dwithin", distance=gap + 1.5 * SLACK).tolist())
        alike = {rank_of[layer] for layer in layers} <= {rank_of[pieces[strip].layer] for strip in touched}
        if len(touched) > 1 and size <= (_PILASTER if alike else _FRAME):
            contacts += itertools.combinations(touched, 2)
        elif len(touched) == 1 and size <= (_WALL_END if alike else _FRAME):
            pieces[touched[0]] = _lengthened(pieces[touched[0]], lines)
        elif size > 2 * gap or touched:
            pieces += [_Piece(x, shapely.LineString(x), int(k)) for x, k in zip(lines, layers, strict=True)]
    return pieces, contacts


def _lengthened(strip: _Piece, lines: Real) -> _Piece:
    """A strip that reaches as far as the lines of its end: one face often goes on beyond the other."""
    along = directions(strip.centre)
    reach = (np.concatenate([strip.centre, *lines]) - strip.centre[0]) @ along
    centre = strip.centre[0] + np.outer([reach.min(), reach.max()], along)
    return strip._replace(
        centre=centre,
        body=shapely.multipoints(np.concatenate([shapely.get_coordinates(strip.body), centre])).convex_hull,
    )


def _touching(pieces: list[_Piece], gap: float) -> list[Contact]:
    shapes = np.array([piece.body for piece in pieces], object)
    single = np.array([piece.width == 0 for piece in pieces])
    one, other = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap + 1.5 * SLACK)
    # A single line was cut back where it meets a strip.
    near = (single[one] != single[other]) | shapely.dwithin(shapes[one], shapes[other], gap + 2e-4)
    pairs = np.column_stack([one, other])[near & (one < other)]
    return [(a, b) for a, b in pairs.tolist()]


def _leftovers(faces: Faces, strips: np.ndarray) -> Iterator[tuple[Real, Index]]:
    """Connected groups of the lines that no strip covers, with the layer of each line."""
    covers = shapely.buffer(strips, SLACK, join_style="mitre", cap_style="square")
    tree, parts, layers = shapely.STRtree(covers), [], []
    for line, layer in zip(shapely.linestrings(faces.lines), faces.layer, strict=True):
        for cover in covers[tree.query(line, predicate="intersects")]:
            line = line.difference(cover)
        for part in () if line.is_empty else lines_of(line):
            if math.dist(*part) > 1e-4:
                parts.append(part)
                layers.append(layer)
    if parts:
        lines, layer_of, shapes = np.array(parts), np.array(layers), shapely.linestrings(parts)
        for members in groups(len(parts), shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=SLACK).T):
            yield lines[members], layer_of[members]
