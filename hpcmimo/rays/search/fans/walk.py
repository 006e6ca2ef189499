"""A leg in space. It exists if it meets each of its mirrors, and no opaque face on the way."""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, dot, moved, scaled, whole_number
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.search.fans.layout import Layout, Levels
from hpcmimo.rays.search.fans.legs import Leg, Legs
from hpcmimo.rays.search.fans.tracks import Crossing, LegEnds, Track, Walls, holds, insert, lay_track, reverse
from hpcmimo.rays.search.numbering import BACK, FRONT, GAP, THROUGH
from hpcmimo.rays.search.plan_view import interaction_at
from hpcmimo.rays.steps import BLOCKED, NO_ROOM, first_axes, mirrored_axes, put_axes, put_step
from hpcmimo.scene.polygons import contains


class Walker(NamedTuple):
    """What a walk needs of the scene, and its working arrays. One thread uses it at a time."""

    walls: Walls
    bands: Table
    levels: Levels
    tracks: Table  # room for two
    track_crossings: Table
    crossings: Table  # those of one leg with panels and with levels

    @classmethod
    def of(cls, layout: Layout, reflections: int) -> "Walker":
        view, longest = layout.view, (len(layout.view.panels) + len(layout.levels.rows) + 1) * (reflections + 1)
        room = Track.table(2, first=[0, longest]), *(np.empty(n * longest, Crossing.dtype) for n in (2, 1))
        return cls(Walls.of(view, reflections), view.bands, layout.levels, *room)


@lean_kernel
def walk(walker: Walker, legs: Legs, leg: Leg, course: LegEnds, out: Paths, slot: int) -> int:
    """Walk a leg and write it as leg number `slot`. Return its transmissions, or BLOCKED or NO_ROOM."""
    lay_track(walker.walls, legs.chains, whole_number(leg.chain), course, walker.tracks[0], walker.track_crossings)
    return follow(walker, walker.tracks[0], walker.track_crossings, legs.rows, leg, course, out, slot)


@inline
def follow(
    walker: Walker, track: Track, crossings: Table, rows: Table, leg: Leg, course: LegEnds, out: Paths, slot: int
) -> int:
    """The same for a leg whose track is laid."""
    if track.count < 0:
        return BLOCKED
    for i in range(track.count):
        walker.crossings[i] = crossings[track.first + i]
    reflections, bounces, mirrors, z = leg.reflections, 0, walker.walls.mirrors, course.end[2]
    while leg.parent >= 0:
        mirrors[bounces], leg, bounces = leg.level, rows[leg.parent], bounces + 1
    reverse(mirrors, 0 if course.backwards else bounces)
    for i in range(bounces - 1, -1, -1):
        z = 2 * walker.levels.rows[mirrors[i]].z - z
    span = track.dx, track.dy, z - course.start[2]
    count = _meet_levels(walker, bounces, course, span[2], track.count)
    if count < 0:
        return BLOCKED
    if out.first_step[slot] + count > len(out.steps):
        return NO_ROOM
    steps = _write(walker, count, course, span, out, slot)
    return BLOCKED if steps < 0 else steps - reflections


@inline
def _meet_levels(walker: Walker, bounces: int, course: LegEnds, rise: float, count: int) -> int:
    """Insert every level that the leg meets. Return the number of crossings, or −1 if it misses a mirror."""
    levels, mirrors, up = walker.levels.rows, walker.walls.mirrors, (0.0, 0.0, 1.0)
    z, walked, rate = course.start[2], 0.0, 1 / rise
    for i in range(bounces + 1):
        to = levels[mirrors[i]].z if i < bounces else course.end[2]
        for level in range(len(levels)):
            height = levels[level].z
            if (height - z) * (height - to) < 0:
                own = i == 0 and holds(up, height - z, course.start_edge)
                if not (own or (i == bounces and holds(up, height - to, course.end_edge))):
                    count = insert(walker.crossings, 0, count, walked + (height - z) * rate, -1 - level, False)
        if bounces and not (to - z) * rate > 0:
            return -1
        if i < bounces:
            z, walked, rate = to, walked + (to - z) * rate, -rate
            count = insert(walker.crossings, 0, count, walked, -1 - mirrors[i], True)
    return count


@inline
def _write(walker: Walker, count: int, course: LegEnds, span: Vector, out: Paths, slot: int) -> int:
    """Write the steps at which the leg meets a face and not an opening. Return how many, or −1 if it cannot go on."""
    length, panels = math.sqrt(dot(span, span)), walker.walls.panels
    point, step, walked = course.start, out.first_step[slot], 0.0
    axes = first_axes(scaled(1 / length, span), course.start_edge)
    put_axes(out.departure, slot, axes)
    for i in range(count):
        share, face, reflects = walker.crossings[i].share, walker.crossings[i].face, walker.crossings[i].reflects
        point, walked = moved(point, (share - walked) * length, axes.direction), share
        normal = (panels[face].line[0], panels[face].line[1], 0.0) if face >= 0 else (0.0, 0.0, 1.0)
        cosine = dot(normal, axes.direction)
        choice = (BACK if cosine > 0 else FRONT) if reflects else THROUGH
        if face >= 0:
            interaction = interaction_at(walker.bands, panels[face], point[2], choice)
        else:
            interaction = _on_level(walker.levels, -1 - face, point, choice)
        if interaction == GAP and not reflects:
            continue
        if interaction < 0:
            return -1
        put_step(out.steps[step], interaction, dot(normal, axes.u), dot(normal, axes.v), cosine, share)
        step, axes = step + 1, mirrored_axes(axes, normal) if reflects else axes
    put_axes(out.arrival, slot, axes)
    out.length[slot], out.first_step[slot + 1] = length, step
    return step - out.first_step[slot]


@inline
def _on_level(levels: Levels, level: int, point: Vector, choice: int) -> int:
    for i in range(levels.rows[level].first_face, levels.rows[level].last_face):
        if levels.faces[i].region < 0 or contains(levels.polygons, levels.faces[i].region, point[0], point[1]):
            return levels.faces[i].choices[choice]
    return GAP
