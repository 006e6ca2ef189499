"""The image method: from a sequence of mirror planes to a receiver's exact path, if it has one."""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, kernel, lean_kernel
from hpcmimo.compiled.records import Float3, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, dot, minus, mirrored, moved, row, unit, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.search.numbering import BACK, FRONT, OPAQUE, THROUGH
from hpcmimo.rays.search.sbr.commuting import commute
from hpcmimo.rays.search.sbr.launch import MeshView, MirrorSequence
from hpcmimo.rays.steps import BLOCKED, first_axes, mirrored_axes, put_axes, put_step
from hpcmimo.scene.casting import first_hit

_OVERSHOOT = 0.01  # m past a mirror's plane within which one of its triangles must be met


class ReflectionPoint(Record):
    point: Float3
    plane: int  # −1 at either end


class LegStart(NamedTuple):
    """Where a leg starts: at the transmitter, or on an edge."""

    point: Vector
    edge: Vector  # its direction, or zero
    planes: tuple[int, int]  # of its faces, or −1
    near: float  # m within which the leg meets nothing


class ImageSources(NamedTuple):
    """A transmitter's images in a mesh, and working arrays."""

    scene: MeshView
    source: Vector  # as given. The sequences hold the images of the nudged one
    sequences: Table
    corners: Table  # of one leg, from its end back to its start
    stack: Index


def towards(sequences: Table, numbers: Index, points: Real, margin: float = 1e-6) -> Index:
    """Those of the numbered sequences whose rays may come within `margin` of any of (n, 3) points, in their order."""
    low, high = points.min(axis=0), points.max(axis=0)
    return _towards_sphere(sequences, numbers, tuple((low + high) / 2), math.dist(low, high) / 2 + margin)


@kernel
def _towards_sphere(sequences: Table, numbers: Index, centre: Vector, radius: float) -> Index:
    kept, count = np.empty_like(numbers), 0
    for number in numbers:
        kept[count] = number
        count += aims_at(sequences[number], centre, radius)
    return kept[:count]


@inline
def aims_at(sequence: MirrorSequence, centre: Vector, radius: float) -> bool:
    """Whether the rays of a sequence may reach a sphere."""
    offset, slack = minus(centre, vector(sequence.image)), 3 * radius + 2 * sequence.extent
    distance, inside = math.sqrt(dot(offset, offset)), True
    for axis in range(3):
        inside &= offset[axis] + slack >= sequence.least[axis] * distance
        inside &= offset[axis] - slack <= sequence.most[axis] * distance
    return inside


@lean_kernel
def connect(images: ImageSources, numbers: Index, receivers: Real, nudged: Real, start: int, paths: Paths) -> int:
    """Fill `paths` for as many of the (n, 3) receivers from `start` on as fit, and return how many that is.

    The nudged ends decide what a path meets, and the true ends give its length.
    """
    (mesh, _, limits), sequences, count = images.scene, images.sequences, 0
    source = LegStart(images.source, (0.0, 0.0, 0.0), (-1, -1), 0.0)
    for r in range(start, len(receivers)):
        for number in numbers:
            if not aims_at(sequences[number], row(nudged, r), 0.0):
                continue
            reflections = list_mirrors(sequences, number, images.corners)
            corners, image = images.corners[: reflections + 2], vector(sequences[number].image)
            if not place_corners(mesh.planes, corners, row(nudged, r), image, vector(sequences[0].image)):
                continue
            if count == len(paths.length) or paths.first_step[count] + limits.interactions > len(paths.steps):
                return r - start
            room = min(limits.interactions - reflections, limits.transmissions)
            count += walk(images, corners, source, row(receivers, r), room, paths, count) >= 0
        paths.first_path[r + 1 - start] = count
    return len(receivers) - start


@inline
def list_mirrors(sequences: Table, number: int, corners: Table) -> int:
    """Write a sequence's planes into the corners from 1 on, the last mirror first. Return their number."""
    reflections = sequences[number].reflections
    for i in range(1, reflections + 1):
        corners[i].plane, number = sequences[number].plane, sequences[number].parent
    return reflections


@inline
def place_corners(planes: Table, corners: Table, point: Vector, image: Vector, source: Vector) -> bool:
    """Follow the listed mirrors from a point towards the image of a source.

    Return whether each is met within the box round its triangles.
    """
    last = len(corners) - 1
    assign(corners[0].point, point)
    for i in range(1, last):
        share = _choose_mirror(planes, corners[i:last], point, image)
        if share < 0:
            return False
        plane, point = planes[corners[i].plane], moved(point, share, minus(image, point))
        for axis in range(3):
            if not plane.low[axis] <= point[axis] <= plane.high[axis]:
                return False
        assign(corners[i].point, point)
        image = mirrored(image, vector(plane.normal), plane.offset)
    assign(corners[last].point, source)
    corners[0].plane = corners[last].plane = -1
    return True


@inline
def _choose_mirror(planes: Table, corners: Table, point: Vector, image: Vector) -> float:
    """Of the mirrors that may come first in `corners`, move there the first on the line from point to image.

    Return the share of the line that lies before it, or −1 if the line misses any of them.
    """
    least, chosen = 2.0, 0
    for j in range(len(corners)):
        passed = 0
        while passed < j and commute(planes, corners[passed].plane, corners[j].plane):
            passed += 1
        if passed == j:
            normal, offset = vector(planes[corners[j].plane].normal), planes[corners[j].plane].offset
            before, behind = dot(normal, point) - offset, dot(normal, image) - offset
            if before * behind >= 0:
                return -1.0
            if before / (before - behind) < least:
                least, chosen = before / (before - behind), j
    for j in range(chosen, 0, -1):
        corners[j].plane, corners[j - 1].plane = corners[j - 1].plane, corners[j].plane
    return least


@inline
def _piece(corners: Table, i: int) -> Vector:
    """The straight piece of a path that ends at corner i."""
    return minus(vector(corners[i].point), vector(corners[i + 1].point))


@inline
def walk(
    images: ImageSources, corners: Table, source: LegStart, receiver: Vector, room: int, paths: Paths, leg: int
) -> int:
    """Follow the corners from the last to the first, and write the leg.

    Return its transmissions, or BLOCKED if there is no such leg or if they are more than `room`.
    """
    (mesh, choices, _), reflections, total = images.scene, len(corners) - 2, 0.0
    for i in range(reflections + 1):
        total += math.sqrt(dot(_piece(corners, i), _piece(corners, i)))
        if i:
            plane = mesh.planes[corners[i].plane]
            receiver = mirrored(receiver, vector(plane.normal), plane.offset)
    span, aim = minus(receiver, source.point), unit(_piece(corners, reflections))
    length = math.sqrt(dot(span, span))
    axes = first_axes(unit(span) if length > 1e-9 else aim, source.edge)
    put_axes(paths.departure, leg, axes)
    step, walked, left, passed = paths.first_step[leg], 0.0, source.planes[0], 0
    for i in range(reflections, -1, -1):
        start, mirror = vector(corners[i + 1].point), corners[i].plane
        reach, near = math.sqrt(dot(_piece(corners, i), _piece(corners, i))), source.near * (i == reflections)
        while True:
            near, hit = first_hit(mesh, start, aim, near, reach + (_OVERSHOOT if i else 0.0), left, images.stack)
            if hit < 0:
                break
            triangle = mesh.triangles[hit]
            left = triangle.plane
            if left == mirror:
                interaction = choices[triangle.facing, BACK if dot(aim, vector(triangle.normal)) > 0 else FRONT]
            elif near < reach and (left != source.planes[1] or i < reflections):
                interaction, passed = choices[triangle.facing, THROUGH], passed + 1
                if interaction == OPAQUE or passed > room:
                    return BLOCKED
            else:
                continue
            normal = vector(mesh.planes[left].normal)
            cosine = math.copysign(dot(normal, axes.direction), dot(normal, aim))
            u, v = dot(normal, axes.u), dot(normal, axes.v)
            put_step(paths.steps[step], interaction, u, v, cosine, (walked + near) / total)
            step += 1
            if left == mirror:
                break
        if i:
            if left != mirror:
                return BLOCKED
            normal, walked = vector(mesh.planes[mirror].normal), walked + reach
            axes, aim = mirrored_axes(axes, normal), mirrored(aim, normal)
    put_axes(paths.arrival, leg, axes)
    paths.length[leg], paths.first_step[leg + 1] = length, step
    return passed
