"""Gaps of finite width on sheets: a uniform field across a band that runs from rim to rim."""

import warnings
from dataclasses import dataclass

import numpy as np
import shapely

from hpcmimo.antennas.geometry import Gap
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.mom.mesh.faces import Face, edges_of
from hpcmimo.mom.mesh.triangles import Mesh
from hpcmimo.mom.space import components, norm, spell, unit


@dataclass(frozen=True, eq=False)
class FeedBand:
    """The conductor round `centre` between two planes. It follows folds, and goes right round a tube."""

    name: str
    centre: Real  # (3,)
    direction: Real  # (3,) unit vector
    width: float
    tolerance: float

    def _levels(self, mesh: Mesh) -> Real:
        return (mesh.points - self.centre) @ self.direction

    def _triangles(self, mesh: Mesh) -> Index:
        levels, half = self._levels(mesh)[mesh.edges], self.width / 2 - self.tolerance
        within = (levels.max(axis=1) > -half) & (levels.min(axis=1) < half)
        _, seeds, spots = mesh.nearest(self.centre[None], np.array([self.width / 4]))
        if not len(seeds):
            raise InputError(f"{self.name} at {spell(self.centre)} is on no conductor; move it onto one")
        labels = components(len(mesh.triangles), mesh.neighbours(np.flatnonzero(within)))
        return np.flatnonzero(labels == labels[seeds[norm(spots - self.centre).argmin()]])

    def cut_into(self, mesh: Mesh) -> Mesh:
        """The mesh with edges along both sides of the band."""
        for side in (-self.width / 2, self.width / 2):
            edges = np.unique(mesh.sides[self._triangles(mesh)])
            start, stop = (self._levels(mesh)[mesh.edges[edges]] - side).T
            crossing = (start * stop < 0) & (np.minimum(abs(start), abs(stop)) > self.tolerance)
            mesh = mesh.split(edges[crossing], start[crossing] / (start - stop)[crossing])
        return mesh

    def voltage(self, mesh: Mesh) -> Real:
        """1 V across the band, tested with the (t, 3) shape functions of a mesh that it was cut into."""
        triangles = self._triangles(mesh)
        levels = self._levels(mesh)[mesh.triangles[triangles]]
        if np.ptp(levels) < self.width - 2 * self.tolerance:
            raise InputError(
                f"{self.name} at {spell(self.centre)}: the sheet does not reach across its gap of {self.width:.3g} m. "
                "Check its direction, or move it away from the rim"
            )
        voltage = np.zeros(mesh.triangles.shape)
        voltage[triangles] = (levels.mean(axis=1, keepdims=True) - levels) / (2 * np.ptp(levels))
        return voltage


def face_under(faces: list[Face], name: str, gap: Gap) -> int | None:
    """The face that a gap cuts: of those that hold its position, the one most in line with its direction."""
    holders = [i for i, face in enumerate(faces) if face.holds(gap.position[None], 20 * face.tolerance)[0]]
    if not holders or gap.edges is not None:
        return None
    if gap.direction is None:
        raise InputError(f"{name} at {spell(gap.position)} is on a plate; give the direction of its current")
    in_plane = [norm(faces[i].axes[:2] @ unit(gap.direction)) for i in holders]
    if max(in_plane) < 0.1:
        raise InputError(f"{name}: its direction is at right angles to {faces[holders[0]].name}; give one along it")
    return holders[int(np.argmax(in_plane))]


def band_on(face: Face, seams: Real, name: str, gap: Gap, widest: float) -> tuple[FeedBand, Real]:
    """A gap's band, and its (n, 2, 3) outline on the face.

    By default it is as wide as the strip, up to `widest`. Where the strip ends on something, it moves over.
    """
    assert gap.direction is not None
    position, ahead = face.lift(face.flat(gap.position)), unit((face.axes[:2] @ gap.direction) @ face.axes[:2])
    axes, step = np.array([ahead, np.cross(face.axes[2], ahead)]), 25 * face.tolerance
    cuts: dict[int, Real] = {}
    for side in (-1, 1):
        for chord in face.chords(position + side * step * ahead, axes[1]):
            if chord[0] - step <= 0 <= chord[1] + step:
                cuts[side] = chord
    seams = (seams - position) @ axes.T
    underfoot = (abs(seams[..., 0]).max(axis=1) < step) & (seams[..., 1].min(axis=1) < step)
    underfoot &= seams[..., 1].max(axis=1) > -step
    if not cuts or (len(cuts) == 1 and not underfoot.any()):
        raise InputError(
            f"{name} at {spell(gap.position)} is on the rim of {face.name}, where no current flows in its direction. "
            "Move it onto the plate, or let another conductor touch there"
        )
    left, right = max(cut[0] for cut in cuts.values()), min(cut[1] for cut in cuts.values())
    width = max(min(right - left, widest) if gap.width is None else gap.width, 4 * step)

    polygon = shapely.transform(face.polygon, lambda coordinates: (face.lift(coordinates) - position) @ axes.T)
    ends = np.vstack([edges_of(polygon.boundary), seams[~underfoot]])
    ends = ends[abs(np.diff(ends[..., 0])[:, 0]) < 0.2 * abs(np.diff(ends[..., 1])[:, 0])]
    own = (abs(ends[..., 0]) < step) & (ends[..., 1] > left - step) & (ends[..., 1] < right + step)
    ends = ends[~own.all(axis=1)]

    def slab(low: float, high: float, margin: float) -> shapely.Polygon:
        box = shapely.box(low + margin, polygon.bounds[1] - width, high - margin, polygon.bounds[3] + width)
        parts = shapely.get_parts(polygon.intersection(box))
        return parts[shapely.distance(parts, shapely.Point(np.clip(0, low, high), (left + right) / 2)).argmin()]

    def room(side: int) -> float:
        """How far the band can go before it meets an edge or a seam that lies across the current."""
        if side not in cuts or (side < 0 and len(cuts) == 2 and underfoot.any()):
            return 0.0
        region = slab(min(0, side * width), max(0, side * width), face.tolerance / 4)
        met = shapely.intersection(shapely.linestrings(ends), region.buffer(face.tolerance))
        levels = side * shapely.get_coordinates(met[shapely.length(met) > step])[:, 0]
        return max(0.0, min(levels.min(initial=width), side * region.bounds[1 + side] + face.tolerance / 4))

    room_behind, room_ahead = room(-1), room(1)
    high = min(room_ahead, max(width / 2, width - room_behind))
    low = -min(room_behind, width - high)
    if high - low < step:
        raise InputError(f"{name} at {spell(gap.position)} has no room for a gap; move it along the strip")
    if gap.width is not None and high - low < 0.95 * width:
        warnings.warn(
            f"{name}: its gap of {width:.3g} m is longer than the strip there, and is cut to {high - low:.3g} m",
            ModelWarning,
            2,
        )
    outline = position + edges_of(slab(low, high, face.tolerance / 4).boundary) @ axes
    centre = position + np.array([(low + high) / 2, (left + right) / 2]) @ axes
    return FeedBand(name, centre, ahead, high - low, 2 * face.tolerance), outline
