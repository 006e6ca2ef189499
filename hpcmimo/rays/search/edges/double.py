"""Paths with two diffractions: a leg to one edge, a leg from there to a second, and a leg to the receiver."""

import math
from typing import NamedTuple

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.vectors import Vector, cross, dot, flag, minus, moved, row, scaled, unit, vector, whole_number
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.search.edges.bounds import Bounds, diffraction_bound
from hpcmimo.rays.search.edges.edges import (
    Edge,
    angle_of,
    cylindrical,
    keller_point,
    local,
    point_on,
    put_diffraction,
    radius_of,
)
from hpcmimo.rays.search.edges.ends import EdgeLegs, ReceiverPoint, affordable, local_image, strength_from, undo_nudge
from hpcmimo.rays.search.edges.single import Join
from hpcmimo.rays.search.fans.legs import Leg, Legs, image
from hpcmimo.rays.search.fans.tracks import NO_EDGE, LegEnds
from hpcmimo.rays.search.fans.walk import Walker, walk
from hpcmimo.rays.steps import NO_ROOM, axes_of
from hpcmimo.scene.wedges import ON_FACE

_CLOSEST = 4 * ON_FACE  # m between one edge and the point on the other; any closer, the path turns at a corner
_OPEN, _FIRST_FACE, _LAST_FACE = range(3)  # where the middle leg lies


class _Bend(NamedTuple):
    """A path at one of its edges."""

    edge: Edge
    point: Vector
    outer: Vector  # the image of the nearer antenna, in `cylindrical` coordinates from the point
    inner: Vector  # the image of the other point, in the edge's axes from this one


class _Candidate(NamedTuple):
    legs: tuple[Leg, Leg, Leg]
    first: _Bend
    second: _Bend
    tx: tuple[Vector, Vector]  # the nudged point and its move
    rx: ReceiverPoint


@lean_kernel
def join_double(join: Join, links: EdgeLegs, out: Paths) -> bool:
    """Fill `out` for all the receivers, and return whether it had room. `links` are the legs between edges."""
    (walker, edges, bounds, limits, tx, rx), lit, count = join, join.tx.lit, whole_number(0)
    for r, receiver in enumerate(rx.rows):
        for number in rx.chosen[receiver.first : receiver.last]:
            leg = rx.legs.rows[number]
            second, spare = edges[leg.emitter], limits.interactions - 2 - leg.reflections - leg.transmissions
            if not affordable(links, second.number, spare):
                continue
            seen = image(rx.legs.chains, leg, vector(receiver.point), 1.0)
            most = strength_from(second, bounds, rx.legs, leg, seen, 0.0) if receiver.least else 1.0
            target = cylindrical(local(second, seen))
            for between in links.rows[links.first[second.number] : links.first[second.number + 1]]:
                if between.interactions > spare or target[2] > math.pi * second.opening:
                    break
                link, left = links.legs.rows[between.leg], spare - between.interactions
                first = edges[link.emitter]
                if not affordable(lit, first.number, left):
                    continue
                start = local_image(second, links.legs.chains, link, row(first.ends, 0))
                stop = local_image(second, links.legs.chains, link, row(first.ends, 1))
                along = scaled(1 / first.length, minus(stop, start))
                for incoming in lit.rows[lit.first[first.number] : lit.first[first.number + 1]]:
                    if incoming.interactions > left or max(radius_of(start), radius_of(stop)) <= _CLOSEST:
                        break
                    if incoming.reflections + link.reflections + leg.reflections > limits.reflections:
                        continue
                    source = vector(incoming.image)
                    place = _fermat(source, start, along, first.length, target)
                    inner = moved(start, place, along)
                    other = keller_point((inner[2], radius_of(inner), 0.0), target)
                    if place < 0 or radius_of(inner) < _CLOSEST or not 0 <= other < second.length:
                        continue
                    two = _Bend(second, point_on(second, other), _from(target, other), minus(inner, (0.0, 0.0, other)))
                    ahead = local(first, image(links.legs.chains, link, two.point, 1.0))
                    one = _Bend(first, point_on(first, place), _from(source, place), minus(ahead, (0.0, 0.0, place)))
                    weak = receiver.least and most * incoming.strength * _bound(bounds, one, two) < receiver.least
                    if weak or radius_of(ahead) < _CLOSEST:
                        continue
                    path = _Candidate((lit.legs.rows[incoming.leg], link, leg), one, two, (tx.point, tx.move), receiver)
                    count = _confirm(walker, limits, (lit.legs, links.legs, rx.legs), path, out, count)
                    if count < 0:
                        return False
        out.first_path[r + 1] = count
    return True


@inline
def _from(point: Vector, place: float) -> Vector:
    """A `cylindrical` point, counted from a place on the edge."""
    return point[0] - place, point[1], point[2]


@inline
def _fermat(source: Vector, start: Vector, along: Vector, length: float, target: Vector) -> float:
    """How far along the first edge the shortest path meets it, or −1 if beyond its ends.

    The first edge runs from `start` along a unit vector, in the axes of the second, on which the best point follows in
    closed form. The length is convex in what remains, so Newton's steps are kept inside a bracket.
    """
    low, high = 0.0, length
    if _slope(source, start, along, low, target)[0] > 0 or _slope(source, start, along, high, target)[0] <= 0:
        return -1.0
    place = length / 2
    for _ in range(80):
        slope, curvature = _slope(source, start, along, place, target)
        low, high = (low, place) if slope > 0 else (place, high)
        step = -slope / curvature
        if abs(slope) < 1e-14 or high - low < 1e-13 * length:
            break
        place = place + step if low < place + step < high else (low + high) / 2
    return place


@inline
def _slope(source: Vector, start: Vector, along: Vector, place: float, target: Vector) -> tuple[float, float]:
    """The first two derivatives of the whole length."""
    point, offset = moved(start, place, along), place - source[0]
    radius = max(radius_of(point), 1e-100)
    outwards = (point[0] * along[0] + point[1] * along[1]) / radius
    rise, both = point[2] - target[0], radius + target[1]
    near, far = 1 / math.sqrt(offset * offset + source[1] * source[1]), 1 / math.sqrt(both * both + rise * rise)
    onward = (both * outwards + rise * along[2]) * far
    bend = both * max(1 - along[2] * along[2] - outwards * outwards, 0.0) / radius
    curvature = (outwards * outwards + along[2] * along[2] + bend - onward * onward) * far
    return offset * near + onward, source[1] * source[1] * near**3 + curvature


@inline
def _bound(bounds: Bounds, one: _Bend, two: _Bend) -> float:
    """The most that both edges pass on. It uses the least L that the fields can take, that of an edge's neighbours."""
    middle = math.sqrt(dot(one.inner, one.inner))
    whole, total, correlation = middle, 1.0, 1.0
    for bend in (one, two):
        outer = math.sqrt(bend.outer[0] ** 2 + bend.outer[1] ** 2)
        width = math.sqrt((outer + middle) / (2 * math.pi * bounds.wavenumber * bend.outer[1] * radius_of(bend.inner)))
        angle = _inner_angle(bend, _FIRST_FACE if _lies(bend, _FIRST_FACE) else _OPEN)
        whole, total = whole + outer, total * diffraction_bound(bounds, bend.edge, bend.outer[2], angle, width, 0.0)
        correlation *= outer / (outer + middle)
    # Slope diffraction adds at most this share.
    return (1 + math.sqrt(correlation)) * total / whole


@inline
def _normal(edge: Edge, where: int) -> tuple[float, float]:
    """The outward normal of a face in its edge's axes."""
    if where == _LAST_FACE:
        return math.sin(math.pi * edge.opening), -math.cos(math.pi * edge.opening)
    return 0.0, 1.0 if where == _FIRST_FACE else 0.0


@inline
def _lies(bend: _Bend, face: int) -> bool:
    """Whether the middle leg runs along a face."""
    x, y = _normal(bend.edge, face)
    forward = (y * bend.inner[0] - x * bend.inner[1]) * (1 if face == _FIRST_FACE else -1)
    return abs(x * bend.inner[0] + y * bend.inner[1]) < ON_FACE and forward > 0


@inline
def _inner_angle(bend: _Bend, where: int) -> float:
    return angle_of(bend.inner) if where == _OPEN else (where - _FIRST_FACE) * math.pi * bend.edge.opening


@inline
def _ways(bend: _Bend) -> range:
    """The places where the middle leg lies. Along a sheet, it runs on both sides."""
    first, last = _lies(bend, _FIRST_FACE), _lies(bend, _LAST_FACE)
    if first or last:
        return range(_FIRST_FACE if first else _LAST_FACE, 1 + (_LAST_FACE if last else _FIRST_FACE))
    return range(_OPEN, _OPEN + int(angle_of(bend.inner) <= math.pi * bend.edge.opening))


@inline
def _in_scene(edge: Edge, across: tuple[float, float]) -> Vector:
    return moved(scaled(across[0], row(edge.axes, 0)), across[1], row(edge.axes, 1))


@inline
def _aside(bend: _Bend, lift: Vector) -> Vector:
    """The point from which the middle leg is walked.

    That leg has no nudged end, and often meets a joint or a third edge exactly. So its ends move into the open, a
    little towards their antennas, and off the face that it skims. The reversed path decides in the same way. The
    move is well above the rounding of survey coordinates.
    """
    half, share = math.pi * bend.edge.opening / 2, 1 + 1 / (1 + bend.outer[1])
    x, y = 6 * math.cos(half) + share * math.cos(bend.outer[2]), 6 * math.sin(half) + share * math.sin(bend.outer[2])
    return moved(moved(bend.point, 2e-8, _in_scene(bend.edge, (x, y))), 4e-7, lift)


@lean_kernel
def _confirm(
    walker: Walker, limits: Limits, tables: tuple[Legs, Legs, Legs], path: _Candidate, out: Paths, count: int
) -> int:
    """Walk a path and append it if it exists. Return the new count, or −1 without room."""
    legs, one, two, tx, rx = path
    along = row(one.edge.axes, 2), row(two.edge.axes, 2)
    others = 2 + legs[0].reflections + legs[1].reflections + legs[2].reflections
    room = min(limits.transmissions, limits.interactions - others)
    for first in _ways(one):
        for last in _ways(two):
            normals = _in_scene(one.edge, _normal(one.edge, first)), _in_scene(two.edge, _normal(two.edge, last))
            if dot(normals[0], image(tables[1].chains, legs[1], normals[1], 0.0)) < -0.5:
                continue
            if count == len(out.diffractions):
                return -1
            start, end = _aside(one, normals[int(first == _OPEN)]), _aside(two, normals[int(last != _OPEN)])
            courses = (
                LegEnds(one.point, tx[0], along[0], NO_EDGE, flag(True)),
                LegEnds(start, end, along[0], along[1], flag(False)),
                LegEnds(two.point, vector(rx.point), along[1], NO_EDGE, flag(False)),
            )
            total, passed = 0, 0
            for i in range(3):
                passed = walk(walker, tables[i], legs[i], courses[i], out, 3 * count + i)
                total += passed
                if passed < 0 or total > room:
                    break
            if passed == NO_ROOM:
                return -1
            if passed >= 0 and total <= room:
                undo_nudge(out, 3 * count, tx[1])
                undo_nudge(out, 3 * count + 2, vector(rx.move))
                middle = math.sqrt(dot(one.inner, one.inner))
                angles = one.outer[2], _inner_angle(one, first), one.inner[2] / middle, radius_of(one.inner) / middle
                put_diffraction(out.diffractions[count, 0], one.edge, angles, limits, others, total)
                angles = _inner_angle(two, last), two.outer[2], -two.inner[2] / middle, radius_of(two.inner) / middle
                put_diffraction(out.diffractions[count, 1], two.edge, angles, limits, others, total)
                _put_middle(out, count, middle, along[1], first != _OPEN or last != _OPEN)
                count += 1
    return count


@inline
def _put_middle(out: Paths, path: int, length: float, edge: Vector, skims: bool) -> None:
    turn, (u, v, ahead) = out.diffractions[path, 1], axes_of(out.arrival, 3 * path + 1)
    across = unit(cross(ahead, edge))
    turn.rotation[0], turn.rotation[1] = dot(across, u), dot(across, v)
    turn.rotation[2], turn.rotation[3] = dot(cross(across, ahead), u), dot(cross(across, ahead), v)
    turn.skims, out.length[3 * path + 1] = skims, length
