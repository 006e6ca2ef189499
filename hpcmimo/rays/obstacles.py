"""The links that depend on an obstacle for which rays do not hold.

Geometrical optics and UTD take each face as wide and flat, and each edge as lit by a plain ray. So they fail at a face
that is narrower than a wavelength, at the facets of a round column, and where one edge stands in the transition region
of another and the search allows too few diffractions for both.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.compiled.vectors import Vector, cross, dot, minus, moved, row, vector
from hpcmimo.constants import SPEED_OF_LIGHT, Index, Real
from hpcmimo.rays.totals import Link, PathTotal
from hpcmimo.scene.building import Scene
from hpcmimo.scene.casting import nearest_triangles, triangles_of
from hpcmimo.scene.clearance import ON_SURFACE, as_mesh
from hpcmimo.scene.materials import Interaction
from hpcmimo.scene.mesh import Facing, MeshScene
from hpcmimo.scene.probing import first_hits, sides_of, small_triangles

_STRONG = 0.02  # of the strongest path's gain. A weaker path changes the sum by about 1 dB at most
_DETOUR = 1 / 8  # wavelengths by way of an edge, within which a ray is in its transition region


class _Rim(Record):
    """An edge of a face."""

    start: Float3
    along: Float3  # a unit vector
    length: float
    normal: Float3  # of a plane near which both ends of a link must lie for the edge to count, or zero
    group: int  # only edges of one group are counted together
    small: int  # whether its face is small


class Obstacles:
    """A scene's small faces and its edges, for one wavelength and one greatest number of diffractions."""

    def __init__(self, scene: Scene | MeshScene, wavelength: float, diffractions: int) -> None:
        self._wavelength, self._most, (mesh, self._origin) = wavelength, max(diffractions, 1), as_mesh(scene)
        self._rims, self._small = _Rim.table(0), None
        if not len(mesh.corners):
            return
        (triangles, shift), sides, small = triangles_of(mesh), sides_of(mesh), small_triangles(mesh, wavelength)
        if len(numbers := triangles.triangles["number"][small]):
            self._small = replace(mesh, corners=mesh.corners[numbers], facing=mesh.facing[numbers])
        ends, (low, high) = sides.ends + shift, scene.storey if isinstance(scene, Scene) else (-np.inf, np.inf)
        inside = (ends[..., 2].max(axis=2) > low + ON_SURFACE) & (ends[..., 2].min(axis=2) < high - ON_SURFACE)
        shading = np.array([_shades(facing, wavelength) for facing in mesh.facings])[triangles.triangles["facing"]]
        # Without diffraction every shadow is sharp, by the user's choice. Then only a wall that is seen edge-on counts.
        thin, rows = _rims(ends, inside & sides.free & (diffractions < 2))
        thin["normal"], thin["group"] = triangles.triangles["normal"][rows], 1 + triangles.triangles["plane"][rows]
        others, rows = _rims(ends, inside & sides.edge & (small | shading)[:, None] & (diffractions > 0))
        others["small"] = small[rows]
        self._rims = _Rim.joined([others, thin.take(np.argsort(thin["group"], kind="stable"))])

    def on_line(self, source: Real, receivers: Real) -> np.ndarray:
        """Whether the straight line to each of (n, 3) receivers meets a small face, or grazes too many edges."""
        source, receivers, found = source - self._origin, receivers - self._origin, np.zeros(len(receivers), bool)
        if len(self._rims):
            places = np.empty(len(self._rims))
            _graze(self._rims, tuple(source), receivers, self._wavelength, self._most, places, found)
        if self._small:
            mesh, shift = triangles_of(self._small)
            found |= first_hits(mesh, np.tile(source - shift, (len(receivers), 1)), receivers - source) >= 0
        return found

    def on_paths(self, link: Link, total: PathTotal) -> np.ndarray:
        """Whether a strong path to each receiver of a total meets a small face."""
        found = np.zeros(len(total.summary), bool)
        if self._small:
            for paths, _ in total.kept(max(_STRONG, link.floor)):
                first, vertices = link.tracer.vertices(paths)
                met = nearest_triangles(self._small, vertices["point"] - self._origin, 1e-4, 1e-4)[1] >= 0
                found[np.repeat(paths.receivers(), np.diff(first))[met]] = True
        return found


def _shades(facing: Facing, wavelength: float) -> bool:
    """Whether a face passes less than half of the field that meets it squarely."""
    if facing.solid or facing.material.opaque:
        return True
    through = Interaction("transmission", facing.material).coefficient(SPEED_OF_LIGHT / wavelength, np.ones(1))
    return bool(abs(through).max() < 0.5)


def _rims(ends: Real, chosen: np.ndarray) -> tuple[Table, Index]:
    """The chosen sides of triangles, and the triangle of each."""
    start, span = ends[chosen, 0], ends[chosen, 1] - ends[chosen, 0]
    length = np.linalg.norm(span, axis=1)
    return _Rim.table(len(start), start=start, along=span / length[:, None], length=length), np.nonzero(chosen)[0]


_obstacles = functools.lru_cache(maxsize=32)(Obstacles)


def obstacles_of(link: Link) -> Obstacles:
    """Wavelengths are rounded to quarter octaves, so that the frequencies of a band share the work."""
    request, octaves = link.tracer.request, math.log2(2 * math.pi / link.tx.array.wavenumber)
    return _obstacles(request.scene, 2 ** (round(4 * octaves) / 4), max(request.orders, default=0))


@lean_kernel
def _graze(
    rims: Table, source: Vector, receivers: Real, wavelength: float, most: int, places: Real, found: np.ndarray
) -> None:
    """Mark the lines that graze a small face's edge, or more than `most` edges of a group one after the other."""
    for r in range(len(receivers)):
        span, count, group = minus(row(receivers, r), source), 0, -1
        distance = math.sqrt(dot(span, span))
        radius = math.sqrt(_DETOUR * wavelength * (distance + wavelength) / 2)
        for rim in rims:
            height = dot(vector(rim.normal), minus(source, vector(rim.start)))
            if max(abs(height), abs(height + dot(vector(rim.normal), span))) > radius:
                continue
            aside = cross(minus(moved(vector(rim.start), rim.length / 2, vector(rim.along)), source), span)
            if dot(aside, aside) > ((rim.length / 2 + radius) * distance) ** 2:
                continue
            before, after = _legs(rim, source, row(receivers, r))
            if before + after < distance + _DETOUR * wavelength:
                count, group = count * (rim.group == group), rim.group
                places[count], count = before, count + 1
                if rim.small or _in_succession(places[:count], wavelength, most + 1):
                    found[r] = True
                    break


@inline
def _legs(rim: _Rim, source: Vector, target: Vector) -> tuple[float, float]:
    """The lengths of the shortest path by way of an edge's line. They are huge if it misses the edge."""
    along, one, other = vector(rim.along), minus(source, vector(rim.start)), minus(target, vector(rim.start))
    a, b = dot(one, along), dot(other, along)
    near, far = math.sqrt(max(dot(one, one) - a * a, 1e-20)), math.sqrt(max(dot(other, other) - b * b, 1e-20))
    share, whole = near / (near + far), math.sqrt((near + far) ** 2 + (b - a) ** 2)
    return (share * whole, (1 - share) * whole) if 0 <= a + share * (b - a) < rim.length else (1e30, 1e30)


@inline
def _in_succession(places: Real, gap: float, count: int) -> bool:
    """Whether `count` of the places lie more than a gap apart from each other."""
    last = -1e30
    for _ in range(count):
        following = 1e30
        for place in places:
            following = min(following, place) if place > last + gap else following
        last = following
    return last < 1e30
