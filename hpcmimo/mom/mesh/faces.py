"""Plates as faces: those in one plane are united, and those in different planes meet in seams."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from hpcmimo.antennas.geometry import Structure
from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.mom.space import norm, touching_balls, unit

_BOX_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


@dataclass(frozen=True, eq=False)
class Face:
    """A connected flat conductor, which may have holes."""

    name: str  # of one of its plates
    origin: Real  # (3,)
    axes: Real  # (3, 3) rows: x, y and the normal
    polygon: shapely.Polygon  # in those axes
    tolerance: float  # points closer than this are one

    def flat(self, points: Real) -> Real:
        """The (..., 2) coordinates of (..., 3) points."""
        return (points - self.origin) @ self.axes[:2].T

    def lift(self, coordinates: Real) -> Real:
        return self.origin + coordinates @ self.axes[:2]

    def height(self, points: Real) -> Real:
        return (points - self.origin) @ self.axes[2]

    def holds(self, points: Real, within: Real | float) -> np.ndarray:
        """Which of (n, 3) points lie on the face."""
        beside = shapely.distance(self.polygon, shapely.points(self.flat(points)))
        return np.hypot(beside, self.height(points)) <= within

    @cached_property
    def outline(self) -> Real:
        """The (n, 2, 3) edges round the face and its holes."""
        return self.lift(edges_of(self.polygon.boundary))

    def chords(self, point: Real, direction: Real) -> Real:
        """The (n, 2) intervals of t in which point + t·direction, a line in the plane, lies on the face."""
        offsets = self.outline - point
        along, beside = offsets @ direction, offsets @ np.cross(self.axes[2], direction)
        on_line = abs(beside) <= self.tolerance
        crosses = ~on_line.any(axis=1) & (beside[:, 0] * beside[:, 1] < 0)
        (t0, t1), (s0, s1) = along[crosses].T, beside[crosses].T
        stops = np.sort(np.r_[along[on_line], (t0 * s1 - t1 * s0) / (s1 - s0)])
        stops = stops[np.diff(stops, prepend=-np.inf) > self.tolerance]
        inside = self.holds(point + np.outer((stops[1:] + stops[:-1]) / 2, direction), 1.5 * self.tolerance)
        changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        return stops[changes].reshape(-1, 2)


def edges_of(lines: shapely.Geometry) -> Real:
    """The (n, 2, 2) straight edges of some lines."""
    points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    return np.stack([points[:-1], points[1:]], axis=1)[np.diff(line) == 0]


def faces_of(structure: Structure) -> list[Face]:
    """The faces of a structure's plates and metal blocks."""
    plates = [_plate(points, name) for name, points in _polygons(structure)]
    if not plates:
        return []
    sizes = [plate.polygon.length for plate in plates]
    tolerance = min(3e-6 * max(sizes), 1e-2 * min(plate.polygon.area / plate.polygon.length for plate in plates))
    faces = []
    while plates:
        plane = plates[int(np.argmax([plate.polygon.area for plate in plates]).item())]
        level = [abs(plane.height(plate.outline)).max() <= tolerance for plate in plates]
        members = [plate for plate, same in zip(plates, level, strict=True) if same]
        plates = [plate for plate, same in zip(plates, level, strict=True) if not same]
        shapes = [shapely.Polygon(plane.flat(plate.outline[:, 0])) for plate in members]
        # Growing and shrinking closes the cracks that rounding leaves between plates that were drawn to touch.
        grown = shapely.union_all(shapely.buffer(shapes, tolerance / 2, join_style="mitre", mitre_limit=1e3))
        for part in shapely.get_parts(grown.buffer(-tolerance / 2, join_style="mitre", mitre_limit=1e3)):
            first = members[int(np.argmax(shapely.intersects(shapes, part.representative_point())))]
            faces.append(_in_axes_of(first, replace(plane, polygon=part.simplify(tolerance)), tolerance))
    return faces


def _in_axes_of(plate: Face, face: Face, tolerance: float) -> Face:
    """Axes that come from one of its own plates give every copy of a face the same mesh."""
    polygon = shapely.transform(face.polygon, lambda coordinates: plate.flat(face.lift(coordinates)))
    return replace(plate, polygon=polygon, tolerance=tolerance)


def _polygons(structure: Structure) -> Iterator[tuple[str, Real]]:
    for i, plate in enumerate(structure.plates):
        yield f"plates[{i}]", np.asarray(plate.points, float)
    for i, block in enumerate(structure.blocks):
        if not block.metal:
            raise InputError(
                f'blocks[{i}] is not metal, and the moment method has only conductors. Use solver = "fdtd"'
            )
        # A block of no thickness has only its two large faces.
        sides = [face for face in block.points[_BOX_FACES] if norm(face[1:] - face[0]).min() > 0]
        if not sides:
            raise InputError(f"blocks[{i}] has no area; give it an extent along at least two axes")
        yield from ((f"blocks[{i}]", side) for side in sides)


def _plate(points: Real, name: str) -> Face:
    if points.ndim != 2 or points.shape[1] != 3 or len(points) < 3 or not np.isfinite(points).all():
        raise InputError(f"{name}: give at least three corners, of three finite coordinates each")
    sides = np.roll(points, -1, axis=0) - points
    lengths = norm(sides)
    _, spread, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if spread[1] <= 1e-7 * spread[0]:
        raise InputError(f"{name} has no area: its corners are in line. Give it a width, or make it a wire")
    if spread[2] > 1e-3 * spread[1] + 1e-6 * spread[0]:
        raise InputError(f"{name} is not flat. Keep its corners in one plane, or split it into several plates")
    normal = directions[2] * (1 if np.cross(points - points[0], sides).sum(axis=0) @ directions[2] > 0 else -1)
    across = unit(np.cross(normal, sides[np.argmax(lengths > 0.999 * lengths.max())]))
    axes = np.array([np.cross(across, normal), across, normal])
    polygon = shapely.Polygon((points[lengths > 0] - points[0]) @ axes[:2].T)
    if not polygon.is_valid:
        raise InputError(f"{name}: its outline crosses or touches itself. List its corners in order round the plate")
    return Face(name, points[0], axes, polygon, 0.0)


def close_pairs(faces: list[Face], within: float) -> list[tuple[int, int]]:
    """The ordered pairs of different faces that may come within a distance of each other."""
    boxes = np.array([[face.outline.min(axis=(0, 1)), face.outline.max(axis=(0, 1))] for face in faces])
    centres, radii = boxes.mean(axis=1), (norm(boxes[:, 1] - boxes[:, 0]) + within) / 2
    i, j = touching_balls(centres, radii, centres, radii)
    close = (i != j) & (np.maximum(boxes[i, 0] - boxes[j, 1], boxes[j, 0] - boxes[i, 1]) <= within).all(axis=1)
    return list(zip(i[close].tolist(), j[close].tolist(), strict=True))


def seams_between(a: Face, b: Face) -> Real:
    """The (n, 2, 3) lines that two faces have in common."""
    direction = np.cross(a.axes[2], b.axes[2])
    if norm(direction) < 1e-6:
        return np.zeros((0, 2, 3))
    direction = unit(direction)
    towards = np.cross(a.axes[2], direction)
    point = a.origin - towards * b.height(a.origin) / (towards @ b.axes[2])
    first, second = a.chords(point, direction)[:, None], b.chords(point, direction)
    common = np.stack([np.maximum(first[..., 0], second[:, 0]), np.minimum(first[..., 1], second[:, 1])], axis=-1)
    return point + common[common[..., 1] - common[..., 0] > 2 * a.tolerance][..., None] * direction


def shadow(of: Face, on: Face, within: float) -> Real:
    """The (n, 2, 3) lines under the outline of a parallel face close by, along which charge gathers."""
    heights = on.height(of.outline)
    apart = abs(heights).max()
    if apart > within or np.ptp(heights) > 0.01 * apart:
        return np.zeros((0, 2, 3))
    outline = shapely.multilinestrings(on.flat(of.outline))
    clear = on.polygon.buffer(-max(apart / 2, within / 20), join_style="mitre")
    return on.lift(edges_of(outline.intersection(clear)))


def faces_above_ground(faces: list[Face]) -> list[Face]:
    """The faces that carry current. One that lies in the plane, as the bottom of a block does, is part of it."""
    for face in faces:
        if face.outline[..., 2].min() < -face.tolerance:
            raise InputError(f"{face.name} reaches below the ground plane z = 0. End it on the plane")
    return [face for face in faces if face.outline[..., 2].max() > face.tolerance]
