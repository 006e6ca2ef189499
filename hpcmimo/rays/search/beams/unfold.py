"""From a beam that holds a receiver to its paths in space.

Walls are vertical, so the paths along one route in plan view differ only in how often they bounce between floor and
ceiling. A path's height at each panel then decides whether it meets wall or opening.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Int32, Record, Table
from hpcmimo.compiled.vectors import vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.search.beams.beams import Beam
from hpcmimo.rays.search.numbering import BACK, FRONT, GAP, THROUGH
from hpcmimo.rays.search.plan_view import PlanView, interaction_at, mirror
from hpcmimo.rays.steps import Axes, allows, put_axes, put_step


class Waypoint(Record):
    """A panel on a route in plan view."""

    share: float  # of the route before the panel
    along: float  # the panel's normal, along the route and across it
    across: float
    panel: Int32
    choice: Int32  # see `numbering`


class BeamTree(NamedTuple):
    plan: PlanView
    beams: Table
    source_z: float
    limits: Limits
    route: Table  # room for the stops of one route, from the receiver backwards


@lean_kernel
def unfold(tree: BeamTree, first: Index, held: Index, receivers: Real, nudged: Real, start: int, paths: Paths) -> int:
    """Fill `paths` for as many of the (n, 3) receivers from `start` on as fit, and return how many that is.

    `first` and `held` are the result of `coverage.holding`.
    """
    view, limits, first_step, count = tree.plan, tree.limits, paths.first_step, 0
    for r in range(start, len(receivers)):
        for number in held[first[r] : first[r + 1]]:
            beam = tree.beams[number]
            x, y = receivers[r, 0] - beam.image_x, receivers[r, 1] - beam.image_y
            aim_x, aim_y = nudged[r, 0] - beam.x, nudged[r, 1] - beam.y
            reach = math.sqrt(x * x + y * y)
            if reach < 1e-9:  # straight above or below the image, only the nudge gives a bearing
                x, y = aim_x, aim_y
            scale = 1 / math.sqrt(x * x + y * y)
            x, y, mirrors = x * scale, y * scale, beam.reflections
            stops, out_x, out_y = _trace_back(tree, beam, x, y, aim_x, aim_y)
            spare = min(limits.interactions - mirrors - beam.transmissions, limits.reflections - mirrors)
            if view.floor < 0 or view.ceiling < 0:
                spare = min(spare, 1)
            for bounces in range(-spare if view.floor >= 0 else 0, spare + 1 if view.ceiling >= 0 else 1):
                if count == len(paths.length) or first_step[count] + abs(bounces) + stops > len(paths.steps):
                    return r - start
                rise = _fold(receivers[r, 2], bounces, view.height, True) - tree.source_z
                length, reflections = math.sqrt(reach * reach + rise * rise), mirrors + abs(bounces)
                level, up = (reach / length, rise / length) if length > 1e-9 else (1.0, 0.0)
                end = _steps(tree, stops, bounces, rise, level, up, paths.steps, first_step[count])
                if end >= 0 and allows(limits, reflections, end - first_step[count] - reflections):
                    _axes(paths.departure, count, out_x, out_y, level, up, 1.0 - 2 * (mirrors & 1), 1.0)
                    _axes(paths.arrival, count, x, y, level, up, 1.0, 1.0 - 2 * (bounces & 1))
                    paths.length[count], first_step[count + 1], count = length, end, count + 1
        paths.first_path[r + 1 - start] = count
    return len(receivers) - start


@inline
def _trace_back(tree: BeamTree, beam: Beam, x: float, y: float, aim_x: float, aim_y: float) -> tuple[int, float, float]:
    """Fill the route of the ray that arrives along the unit (x, y). Return its stops, and its first direction."""
    stops, hand = 0, 1.0
    while beam.near >= 0:
        stop, parent, (nx, ny, c) = tree.route[stops], tree.beams[beam.parent], vector(tree.plan.panels[beam.near].line)
        distance = c - nx * beam.x - ny * beam.y
        away = 1.0 if distance > 0 else -1.0
        stop.share, stop.panel, stop.choice = distance / (nx * aim_x + ny * aim_y), beam.near, THROUGH
        stop.along, stop.across = max(away * (nx * x + ny * y), 0.0), away * hand * (ny * x - nx * y)
        if beam.reflections > parent.reflections:
            stop.choice, hand = FRONT if distance > 0 else BACK, -hand
            (x, y), (aim_x, aim_y) = mirror(x, y, nx, ny, 0.0), mirror(aim_x, aim_y, nx, ny, 0.0)
        stops, beam = stops + 1, parent
    return stops, x, y


@inline
def _fold(z: float, room: int, height: float, outwards: bool) -> float:
    """A height carried into, or back from, the mirror image of the room that lies `room` bounces up."""
    if room & 1:
        return (room + 1) * height - z
    return z + room * height if outwards else z - room * height


@inline
def _steps(tree: BeamTree, stops: int, bounces: int, rise: float, level: float, up: float, out: Table, end: int) -> int:
    """Append a path's steps and return where they end, or −1 if its heights rule it out."""
    view, room, way = tree.plan, 0, 1 if bounces > 0 else -1
    for i in range(stops - 1, -2, -1):
        share = tree.route[i].share if i >= 0 else np.inf
        while room != bounces:
            plane = room + (way > 0)
            at = (plane * view.height - tree.source_z) / rise if rise else 0.5
            if at > share:
                break
            put_step(out[end], view.ceiling if plane & 1 else view.floor, 0.0, float(way), abs(up), at)
            end, room = end + 1, room + way
        if i < 0:
            break
        stop, z = tree.route[i], _fold(tree.source_z + share * rise, room, view.height, False)
        interaction = interaction_at(view.bands, view.panels[stop.panel], z, stop.choice)
        if interaction == GAP and stop.choice == THROUGH:
            continue
        if interaction < 0:
            return -1
        put_step(out[end], interaction, stop.across, -up * stop.along, level * stop.along, share)
        end += 1
    return end


@inline
def _axes(axes: Real, i: int, x: float, y: float, level: float, up: float, hand: float, flip: float) -> None:
    """Horizontal u, rising v and the direction, mirrored in plan if `hand` is −1 and in height if `flip` is."""
    u, v = (-hand * y, hand * x, 0.0), (-up * x, -up * y, flip * level)
    put_axes(axes, i, Axes(u, v, (level * x, level * y, flip * up)))
