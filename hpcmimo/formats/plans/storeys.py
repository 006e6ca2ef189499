"""One plan of a drawing as a storey, and several as a stack."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.plans.building import SHEETS, DrawnStorey, Finish, ImportedWall, Kind
from hpcmimo.formats.plans.drawing import Drawing
from hpcmimo.formats.plans.sheet import shift_onto
from hpcmimo.formats.plans.walls.envelope import find_envelope
from hpcmimo.formats.plans.walls.find import GAP, find_walls

OUTER_WALL = 0.25  # m thick, where it is drawn as one line


def find_storey(
    drawing: Drawing,
    scale: float,
    finishes: Mapping[str, Finish],
    kind: Kind,
    height: float,
    thickest: float | None = None,
    gap: float = GAP,
) -> DrawnStorey:
    """The walls, windows and outline that a drawing shows, if one unit of it is `scale` m."""
    walls = find_walls({name: drawing.layers[name] * scale for name in finishes}, finishes, thickest, gap)
    if not walls:
        raise InputError("the chosen layers hold nothing as long as a wall. Check the unit and the layers.")
    outline, windows, closed = find_envelope(walls)
    facade = shapely.union_all([shapely.LinearRing(points).buffer(0.01) for points in outline if closed])
    shapely.prepare(facade)
    # In outer walls of two lines, a stretch of one line is a window.
    outer = [(x, shapely.intersection(facade, shapely.LineString(x.points)).length) for x in walls]
    glazed = sum(length for x, length in outer if x.assumed and x.material == "auto") < 0.3 * sum(x for _, x in outer)
    single = ("glass", SHEETS["glass"]) if glazed else (kind.material(OUTER_WALL), OUTER_WALL)
    built = [part for wall in walls for part in _with_material(wall, kind, facade, single)]
    picture = next((x._replace(box=x.box * scale) for x in drawing.pictures), None)
    return DrawnStorey("", height, built + windows, outline, picture=picture, closed=closed)


def stacked(storeys: Sequence[DrawnStorey]) -> tuple[list[DrawnStorey], list[Real]]:
    """The storeys, each moved to where its walls fit best on those below; and the shift of each."""
    stack, shifts = [storeys[0]], [np.zeros(2)]
    for storey in storeys[1:]:
        shifts.append(shift_onto(*(np.concatenate([wall.points for wall in x.walls]) for x in (storey, stack[-1]))))
        stack.append(_moved(storey, shifts[-1]))
    return stack, shifts


def _moved(storey: DrawnStorey, shift: Real) -> DrawnStorey:
    return storey._replace(
        walls=[wall._replace(points=wall.points + shift) for wall in storey.walls],
        rooms=[room._replace(points=room.points + shift) for room in storey.rooms],
        outline=[points + shift for points in storey.outline],
        picture=storey.picture and storey.picture._replace(box=storey.picture.box + shift),
    )


def _with_material(
    wall: ImportedWall, kind: Kind, facade: shapely.Geometry, single: tuple[str, float]
) -> Iterator[ImportedWall]:
    """A single line has the material and thickness `single` along the outside, and is a partition elsewhere."""
    if wall.material != "auto":
        yield wall
        return
    outside = wall.assumed & shapely.contains_xy(facade, (wall.points[:-1] + wall.points[1:]) / 2)
    first = 0
    for outer, run in itertools.groupby(outside):
        last = first + len(list(run))
        material, thickness = single if outer else (kind.material(wall.thickness), wall.thickness)
        yield wall._replace(material=material, thickness=thickness, points=wall.points[first : last + 1])
        first = last
