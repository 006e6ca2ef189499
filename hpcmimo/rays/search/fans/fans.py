"""The fans of rays that an emitter, which is a point or a segment in plan view, sends through a floor plan.

A fan is a beam from an extended source (Teller, SIGGRAPH 1992): a convex set of lines from the panel at which its
parent ended to the one panel that they all meet next. Fans only propose paths. Each names a chain of reflections, and a
region that holds every point that the chain can reach by way of this fan.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, row, row_of, scaled, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.search.fans import lines
from hpcmimo.rays.search.numbering import OPAQUE
from hpcmimo.rays.search.plan_view import PlanView, Segment, segment_of, side
from hpcmimo.rays.steps import allows
from hpcmimo.scene.bvh import DEEPEST
from hpcmimo.scene.wedges import ON_FACE

FAN_BYTES, FAN_SECONDS = 156, 2e-6  # with its share of a chain
MOST_FANS = 2**25
_MARGIN = 4 * ON_FACE  # m by which a region is widened
_OFF_SEGMENT = 2e-7  # rad between a segment and its flattest ray
_TABLES_FULL, _STACK_FULL = -1, -2


class Fan(Record):
    sides: Annotated[Real, "(4,3)f8"]  # lines with the region on their left
    chain: Int32
    transmissions: Int32  # the fewest at any height
    levels: int  # the bits of the levels that its rays may have met; see `Layout.level_sets`


class Chain(Record):
    """A sequence of reflecting panels. Those of one emitter are a tree, whose root has no reflection."""

    unfolding: Annotated[Real, "(2,3)f8"]  # times (x, y, 1), it gives the image of a point as the emitter sees it
    emitter: Int32
    reflections: Int32
    panel: Int32  # the last
    parent: Int32  # or −1
    child: Int32  # the first, while the tree grows
    sibling: Int32


class _Waiting(Record):
    """A fan whose end is not yet known."""

    near: Float3  # the line at which it starts
    panel: int  # on that line, or −1 at the emitter
    corners: int  # of its set of lines
    chain: int
    transmissions: int
    levels: int


class _Tracing(NamedTuple):
    panel_levels: Index
    limits: Limits
    waiting: Table  # a stack
    polygons: Real  # (stack + 1, corners, 3) the lines of the waiting fans, and lastly those of the present one
    fans: Table
    chains: Table


class TooManyFans(Exception):
    """The fans of the first so many emitters, which is the argument, were more than allowed."""


def trace_fans(
    view: PlanView, panel_levels: Index, segments: Real, levels: Index, budgets: Index, slop: float, most: int
) -> tuple[Table, Table]:
    """The fans and the chains of (n, 2, 2) segments, emitter by emitter.

    Each has the bits of the levels round it, and a row of `budgets` as in `Limits`. One with a negative budget sends
    nothing. A panel within `slop` of a whole emitter is no obstacle to it.
    """
    corners, depth, tables = 8, 128, (Fan.table(2**12), Chain.table(2**12))
    fans, chains, fan_count, chain_count = [Fan.table(0)], [Chain.table(0)], 0, 0
    for done, emitter in enumerate(np.flatnonzero(budgets.min(axis=1) >= 0), 1):
        obstacles = lines.Blockers(view, tuple(segments[emitter].ravel()), slop, True, np.empty(DEEPEST, np.int64))
        while True:
            stack = _Waiting.table(depth), np.empty((depth + 1, corners + 1, 3))
            _seed(obstacles.emitter, levels[emitter], *stack)
            tables[1][0] = np.eye(2, 3), emitter, 0, -1, -1, -1, -1
            count, chained = _grow(obstacles, _Tracing(panel_levels, Limits(*budgets[emitter]), *stack, *tables))
            if fan_count + (len(tables[0]) if count == _TABLES_FULL else count) > most:
                raise TooManyFans(done)
            if count >= 0:
                break
            if count == _STACK_FULL:
                corners, depth = corners + 4, 2 * depth
            else:
                tables = Fan.table(2 * len(tables[0])), Chain.table(2 * len(tables[0]))
        fans.append(tables[0][:count].copy())
        chains.append(tables[1][:chained].copy())
        fans[-1]["chain"] += chain_count
        chains[-1]["parent"][1:] += chain_count
        fan_count, chain_count = fan_count + count, chain_count + chained
    return Fan.joined(fans), Chain.joined(chains)


def _seed(segment: Segment, levels: int, waiting: Table, polygons: Real) -> None:
    """Put four fans that together hold all of an emitter's rays on the stack."""
    x0, y0, x1, y1 = map(float, segment)
    point = (x0, y0) == (x1, y1)
    base, gap = (0.4321, 0.0) if point else (math.atan2(y1 - y0, x1 - x0), _OFF_SEGMENT)
    for i, (start, stop) in enumerate([(gap, 1.6), (1.6, math.pi - gap)] * 2):
        turn = base + math.pi * (i // 2)
        through = [(start, x0, y0), (stop, x0, y0), (stop, x1, y1), (start, x1, y1)][: 2 if point else 4]
        for j, (angle, x, y) in enumerate(through):
            a, b = -math.sin(turn + angle), math.cos(turn + angle)
            polygons[i, j] = a, b, a * x + b * y
        forward = turn + ((start + stop) / 2 if point else math.pi / 2)
        a, b = math.cos(forward), math.sin(forward)
        waiting[i] = (a, b, a * x0 + b * y0), -1, len(through), 0, 0, levels


@lean_kernel
def _grow(around: lines.Blockers, state: _Tracing) -> tuple[int, int]:
    """Work off the stack of fans. Return the numbers of fans and chains, or which room was lacking."""
    view, (panel_levels, limits, waiting, polygons, out, chains) = around.plan, state
    corners, top, fans, chained = polygons[-1], 4, 0, 1
    while top:
        top -= 1
        chain, passed, levels = waiting[top].chain, waiting[top].transmissions, waiting[top].levels
        count, start, near = waiting[top].corners, waiting[top].panel, vector(waiting[top].near)
        if fans == len(out) or chained == len(chains):
            return _TABLES_FULL, 0
        if top + 2 > len(waiting) or 2 * count > len(corners) + 3:
            return _STACK_FULL, 0
        for i in range(count):
            assign(corners[i], row_of(polygons, top, i))
        reflects, ray = allows(limits, chains[chain].reflections + 1, passed), lines.middle_of(corners, count)
        obstacles = lines.Blockers(view, around.emitter, around.slop if start < 0 else 0.0, reflects, around.stack)
        panel = lines.first_panel(obstacles, ray, near)
        far = _facing(vector(view.panels[panel].line), ray) if panel >= 0 else (0.0, 0.0, -1.0)
        split, x, y = lines.first_corner(obstacles, corners, count, ray, near, far, panel)
        if split:
            for sign in (1.0, -1.0):
                size = lines.clip(corners, count, x, y, sign, polygons[top])
                top += _put(waiting[top], near, start, size, chain, passed, levels)
            continue
        entry = lines.window(corners, count, segment_of(view.panels[start]) if start >= 0 else around.emitter)
        leaving = lines.window(corners, count, segment_of(view.panels[panel])) if panel >= 0 else entry
        fan, fans = out[fans], fans + 1
        fan.chain, fan.transmissions, fan.levels = chain, passed, levels
        assign(fan.sides[0], _flank(corners, count, ray, entry, leaving, panel >= 0, 1.0))
        assign(fan.sides[1], _flank(corners, count, ray, entry, leaving, panel >= 0, -1.0))
        assign(fan.sides[2], (near[0], near[1], near[2] - _MARGIN))
        assign(fan.sides[3], (far[0], far[1], far[2] - _MARGIN))
        if panel < 0:
            continue
        passing, levels = view.panels[panel].transmissions, levels | panel_levels[panel]
        if passing != OPAQUE and allows(limits, chains[chain].reflections, passed + passing):
            for i in range(count):
                assign(polygons[top, i], row(corners, i))
            top += _put(waiting[top], scaled(-1.0, far), panel, count, chain, passed + passing, levels)
        if reflects:
            for i in range(count):
                assign(polygons[top, i], lines.reflected(row(corners, i), far))
            child = _child(chains, chain, panel, far, chained)
            chained += child == chained
            top += _put(waiting[top], far, panel, count, child, passed, levels)
    return fans, chained


@inline
def _facing(line: Vector, ray: Vector) -> Vector:
    """A panel's line, turned so that a ray comes from its left."""
    return scaled(-1.0 if line[0] * ray[1] - line[1] * ray[0] > 0 else 1.0, line)


@inline
def _put(fan: _Waiting, near: Vector, panel: int, corners: int, chain: int, transmissions: int, levels: int) -> int:
    assign(fan.near, near)
    fan.panel, fan.corners, fan.chain, fan.transmissions, fan.levels = panel, corners, chain, transmissions, levels
    return 1


@inline
def _child(chains: Table, number: int, panel: int, mirror: Vector, free: int) -> int:
    """The chain that goes on from another by a reflection at `panel`. If it is new, it becomes number `free`."""
    parent, child, new = chains[number], chains[number].child, chains[free]
    while child >= 0:
        if chains[child].panel == panel:
            return child
        child = chains[child].sibling
    new.emitter, new.parent, new.panel, new.reflections = parent.emitter, number, panel, parent.reflections + 1
    new.child, new.sibling, parent.child = -1, parent.child, free
    for axis in range(2):
        x, y, offset = row(parent.unfolding, axis)
        twice = 2 * (x * mirror[0] + y * mirror[1])
        assign(new.unfolding[axis], (x - twice * mirror[0], y - twice * mirror[1], offset + twice * mirror[2]))
    return free


@inline
def _flank(corners: Real, count: int, ray: Vector, entry: Segment, leaving: Segment, ends: bool, sign: float) -> Vector:
    """The left (`sign` 1) or right side of a fan: of the hull of its two windows, or of the first and its rays."""
    (x0, y0), (x1, y1) = _outer(entry, ray, sign), _outer(leaving, ray, sign)
    dx, dy = (x1 - x0, y1 - y0) if ends else (ray[1], -ray[0])
    for j in range(0 if ends else count):
        if sign * (dx * -corners[j, 0] - dy * corners[j, 1]) > 0:
            dx, dy = corners[j, 1], -corners[j, 0]
    length = math.sqrt(dx * dx + dy * dy)
    inward = (sign * dy / length, -sign * dx / length, 0.0) if length > 1e-6 else (0.0, 0.0, 0.0)
    least = min(side(inward, entry[0], entry[1]), side(inward, entry[2], entry[3]))
    least = min(least, side(inward, leaving[0], leaving[1]), side(inward, leaving[2], leaving[3]))
    return inward[0], inward[1], least - _MARGIN


@inline
def _outer(segment: Segment, ray: Vector, sign: float) -> tuple[float, float]:
    """A segment's end that lies farther to the left of a ray (`sign` 1) or to its right."""
    if sign * side(ray, segment[0], segment[1]) > sign * side(ray, segment[2], segment[3]):
        return segment[0], segment[1]
    return segment[2], segment[3]
