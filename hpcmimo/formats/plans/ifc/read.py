"""The storeys of an IFC building: walls with their doors and windows, columns, slabs and spaces."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.plans.building import SHEETS, Build, DrawnStorey, Finish, ImportedSlab, ImportedWall, Kind, Room
from hpcmimo.formats.plans.lines import cross, directions, lengths, lines_of
from hpcmimo.formats.plans.rooms import numbered
from hpcmimo.formats.plans.walls.envelope import find_envelope
from hpcmimo.formats.plans.walls.find import Piece, column_sides, find_walls, joined

try:
    from hpcmimo.formats.plans.ifc.materials import itu_material, layers_of, material_names
    from hpcmimo.formats.plans.ifc.model import IfcModel, Solid
except ImportError:
    raise InputError('Reading IFC needs IfcOpenShell. Install it with: pip install "hpcmimo[ifc]"') from None

_LOWEST_STOREY = 1.8  # m; a level nearer than this to the next is a foundation, a landing or a datum
_SLAB_ZONE = 0.6  # m; what ends this near to a floor or a ceiling reaches it
_DOOR = 0.04  # m thick
_SMALLEST_SLAB = 2.0  # m²


class IfcBuilding(NamedTuple):
    storeys: list[DrawnStorey]
    roof: ImportedSlab | None
    materials: dict[str, str]  # what each of the file's materials became
    unread: dict[str, int]
    base: float  # the height in the file, in m, that is z = 0 in the scene


def read_ifc(path: Path, kind: Kind, gap: float) -> IfcBuilding:
    """Read an IFC2X3, IFC4 or IFC4X3 file, which may be zipped. `kind` decides where a material's name does not."""
    try:
        return _IfcReader(IfcModel(path), kind, gap).building()
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except Exception as error:  # IfcOpenShell answers a damaged file with errors of every type
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path}: a damaged IFC file ({reason}). Export it again as IFC4 or IFC2X3.") from error


class _IfcReader:
    def __init__(self, model: IfcModel, kind: Kind, gap: float) -> None:
        self.model, self.kind, self.gap = model, kind, gap
        self.materials: dict[str, str] = {}
        self.walls = list(model.solids(model.of_type("IfcWall", "IfcCurtainWall")))
        self.columns = list(model.solids(model.of_type("IfcColumn")))
        self.spaces = list(model.solids(model.of_type("IfcSpace")))
        roofs = [x for x in model.of_type("IfcRoof") if x.Representation]
        self.slabs = list(model.solids(model.of_type("IfcSlab") + roofs, with_openings=True))
        if not self.walls:
            raise InputError("the file holds no wall with a shape. Export the architectural model, with its geometry.")

    def building(self) -> IfcBuilding:
        names, floors = zip(*self._levels(), strict=True)
        covers = [x for x in self.slabs if x.top > floors[-1] + 1]
        cover = max(covers, key=lambda x: x.footprint.area, default=None)
        top, eaves = max(x.high for x in self.walls), np.inf
        if cover:
            covers = [x for x in covers if x.high > cover.low]
            top = np.average([x.top for x in covers], weights=[x.footprint.area for x in covers])
            if cover.high - cover.top > 0.3:
                top, eaves = max(top, floors[-1] + 2.4), min(x.low for x in covers)
                warnings.warn(f"the roof slopes, and is taken as level at {top - floors[0]:.2f} m.", stacklevel=2)
        storeys = [
            self._storey(name, low, round(high - low, 3), eaves if high == top else np.inf)
            for name, (low, high) in zip(names, itertools.pairwise([*floors, top]), strict=True)
        ]
        roof = self._slabs(covers, storeys[-1].walls)[:1]
        return IfcBuilding(storeys, roof[0] if roof else None, self.materials, dict(self.model.unread), floors[0])

    def _levels(self) -> list[tuple[str, float]]:
        """The name and the floor's height of each storey in which walls stand at head height."""
        found = [
            (self.model.unit * (self.model.placement(x)[2, 3] if x.ObjectPlacement else x.Elevation or 0), x.Name or "")
            for x in self.model.of_type("IfcBuildingStorey")
        ]
        levels: list[tuple[str, float]] = []
        for z, name in sorted(found, reverse=True):
            walled = any(x.low < z + _SLAB_ZONE and x.high > z + _LOWEST_STOREY for x in self.walls)
            if walled and not (levels and levels[-1][1] - z < _LOWEST_STOREY):
                taken = name.strip().lower() in ("", *(x.strip().lower() for x, _ in levels))
                levels.append((f"{name} at {z:g} m".strip() if taken else name, round(z, 3)))
        return levels[::-1] or [("Ground", min(x.low for x in self.walls))]

    def _storey(self, name: str, floor: float, height: float, eaves: float) -> DrawnStorey:
        def here(solid: Solid) -> bool:
            return solid.high > floor + _SLAB_ZONE / 2 and solid.low < floor + height - _SLAB_ZONE

        # Where two coincide the first stays, so the tallest come first.
        solids = sorted(filter(here, self.walls), key=lambda x: x.low - x.high)
        pieces = [piece for number, x in enumerate(solids) for piece in _pieces(x.footprint, number)]
        for solid in filter(here, self.columns):
            hull = solid.footprint.convex_hull
            pieces += column_sides(hull.simplify(0.1 * hull.area**0.5), len(solids))
            solids.append(solid)
        widths = {piece.layer: piece.width or piece.half for piece in pieces}
        walls: list[ImportedWall] = []
        for number, points in joined(pieces, [piece.layer for piece in pieces], self.gap):
            solid = solids[number]
            low = solid.low - floor if solid.low - floor > _SLAB_ZONE else 0
            high = solid.high - floor if solid.high < min(floor + height - _SLAB_ZONE, eaves) else height
            wall = self._wall(solid.element, widths[number], points.round(6))
            walls += _opened(wall, (low, high), list(self._openings(solid.element, floor)), height)
        envelope = find_envelope(walls)
        rooms = [
            Room(x.element.LongName or x.element.Name or "Space", _corners(_largest(x.footprint).exterior))
            for x in self.spaces
            if floor - _SLAB_ZONE < x.low < floor + height - _SLAB_ZONE
        ]
        slabs = self._slabs([x for x in self.slabs if abs(x.top - floor) < _SLAB_ZONE], walls)
        return DrawnStorey(name, height, walls, envelope.outline, numbered(rooms), closed=envelope.closed, slabs=slabs)

    def _build(self, element: Any, thickness: float, guess: str) -> tuple[Build, int]:
        layers, sense = layers_of(element, self.model.unit)
        build: list[tuple[str, float]] = []
        for name, own in layers:
            itu = itu_material(name)
            # Only a wall of one layer may be a frame with boards.
            used = itu or (guess if len(layers) == 1 or guess != "drywall" else "plasterboard")
            self.materials[name or "(none)"] = used if itu else f"{used}, guessed"
            build.append((used, round(own or min(thickness, SHEETS.get(used, np.inf)), 4)))
        return tuple(build), sense

    def _wall(self, element: Any, width: float, points: Real) -> ImportedWall:
        if element.is_a("IfcCurtainWall"):
            return ImportedWall("curtain walls", "glass", SHEETS["glass"], True, points)
        column = element.is_a("IfcColumn")
        build, sense = self._build(element, width, "concrete" if column else self.kind.material(width))
        # A scene's layers run from the left of a wall to its right, and IFC's along the element's own y axis.
        if sense * cross(points[1] - points[0], self.model.placement(element)[:2, 1]) > 0:
            points = points[::-1]
        material = max(build, key=lambda layer: (layer[0] != "air", layer[1]))[0]
        thickness = sum(own for _, own in build)
        layer = "columns" if column else "walls"
        return ImportedWall(layer, material, thickness, False, points, column, build=build if len(build) > 1 else ())

    def _openings(self, wall: Any, floor: float) -> Iterator[tuple[Solid, str | None]]:
        """Each opening, with its heights above the floor, and the material that fills it."""
        for solid in self.model.solids([relation.RelatedOpeningElement for relation in wall.HasOpenings]):
            filling = next((x.RelatedBuildingElement for x in getattr(solid.element, "HasFillings", ())), None)
            material = None if filling is None else "glass"
            if filling is not None and filling.is_a("IfcDoor"):
                named = {itu_material(name) for name in material_names(filling)}
                material = (
                    "metal" if named == {"metal"} else "glass" if "glass" in named and "wood" not in named else "wood"
                )
            if getattr(solid.element, "PredefinedType", None) != "RECESS":
                yield solid._replace(low=solid.low - floor, high=solid.high - floor), material

    def _slabs(self, solids: Sequence[Solid], walls: Sequence[ImportedWall]) -> list[ImportedSlab]:
        """The slabs of one level as polygons, the largest first, all built like the heaviest of them."""
        if not solids:
            return []
        main = max(solids, key=lambda x: x.footprint.area * (x.high - x.low))
        build, sense = self._build(main.element, min(main.high - main.low, 0.4), "concrete")
        upward = sense * self.model.placement(main.element)[2, 2] > 0
        shape = shapely.union_all([x.footprint for x in solids])
        # A slab may end at the face of a wall, but in a scene the wall is its centre plane.
        bodies = [shapely.LineString(x.points).buffer(x.thickness / 2 + 0.02, cap_style="square") for x in walls]
        shape |= shapely.union_all(bodies) & shape.buffer(0.4, join_style="mitre")
        shape = shapely.set_precision(shape.buffer(0.01, join_style="mitre").simplify(0.002), 1e-3)
        return [
            ImportedSlab(
                build[::-1] if upward else build,
                _corners(part.exterior),
                [_corners(hole) for hole in part.interiors if shapely.Polygon(hole).area > 0.1],
            )
            for part in sorted(shapely.get_parts(shape), key=lambda part: -part.area)
            if part.area > _SMALLEST_SLAB
        ]


def _largest(shape: shapely.Geometry) -> shapely.Polygon:
    return max(shapely.get_parts(shape), key=lambda part: part.area)


def _corners(ring: shapely.LinearRing) -> Real:
    return shapely.get_coordinates(ring)[:-1].round(3)


def _pieces(footprint: shapely.Geometry, number: int) -> list[Piece]:
    """A wall's centre line: that of its rectangle, or for a bent wall what the wall finder makes of its outline."""
    box = shapely.oriented_envelope(footprint)
    sides = lines_of(box.exterior)
    width = lengths(sides).min()
    if footprint.area > 0.7 * box.area or width < 0.25:
        first = lengths(sides).argmin() % 2
        return [Piece(sides[[first, first + 2]].mean(axis=1), footprint, number, width)]
    return [
        Piece(line, shapely.LineString(line).buffer(x.thickness / 2, cap_style="square"), number, x.thickness)
        for x in find_walls({"": lines_of(footprint.boundary)}, {"": Finish()})
        for line in lines_of(shapely.LineString(x.points))
    ]


def _opened(
    wall: ImportedWall, heights: tuple[float, float], openings: list[tuple[Solid, str | None]], storey: float
) -> Iterator[ImportedWall]:
    """A wall cut into the stretches between its openings, and those into sills, doors or windows, and lintels."""
    for line in lines_of(shapely.LineString(wall.points)):
        heading, length = directions(line), float(lengths(line))
        spans: list[tuple[Any, ...]] = []  # start and stop along the line, low, high, and material
        for solid, material in openings:
            along = (shapely.get_coordinates(solid.footprint) - line[0]) @ heading
            if solid.footprint.distance(shapely.LineString(line)) < wall.thickness / 2 + 0.01:
                low = 0 if solid.low < 0.15 else solid.low  # a door stands on the screed
                spans.append((along.min(), along.max(), *np.clip([low, solid.high], *heights).round(3), material))
        cuts = [0, *sorted({round(x, 3) for span in spans for x in span[:2] if 0.01 < x < length - 0.01}), length]
        for start, stop in itertools.pairwise(cuts):
            here = [span[2:] for span in spans if span[0] < (start + stop) / 2 < span[1]]
            points = (line[0] + np.outer([start, stop], heading)).round(6)
            for low, high in itertools.pairwise(sorted({*np.round(heights, 3), *(z for x in here for z in x[:2])})):
                part = wall._replace(points=points, z=None if (low, high) == (0, storey) else (low, high))
                filled = [material for a, b, material in here if a < (low + high) / 2 < b]
                if not filled:
                    yield part
                elif filled[0]:
                    thickness = SHEETS.get(filled[0], _DOOR)
                    yield ImportedWall("doors and windows", filled[0], thickness, True, points, z=part.z)
