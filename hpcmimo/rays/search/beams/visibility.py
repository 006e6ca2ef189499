"""Which panels a sector of rays in plan view meets first.

A ray from the apex is named by its slope u against the sector's axis. One over a panel's depth along that axis is
linear in u, so what is visible is the upper envelope of straight lines.
"""

from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import Vector, vector
from hpcmimo.constants import Index
from hpcmimo.rays.search.plan_view import Panel, PlanView, leftmost, segment_of, side
from hpcmimo.scene.bvh import DEEPEST, Node, push_children

_ON_LINE = 1e-11  # m


class Sector(NamedTuple):
    """The rays from (x, y) with slopes within ±`spread` of the unit axis, on the left of the line `near`."""

    x: float
    y: float
    axis_x: float
    axis_y: float
    spread: float
    near: Vector


class _EnvelopePiece(Record):
    """From the slope `start` on, this panel (or −1) is the nearest. One over its depth is offset + gradient · u."""

    start: float
    panel: int
    offset: float
    gradient: float


class Envelope(NamedTuple):
    """The nearest panel in each direction of a sector, with working arrays."""

    pieces: Table  # the one after the last holds the closing slope
    spare: Table
    stack: Index

    @classmethod
    def empty(cls, panels: int) -> "Envelope":
        pieces = _EnvelopePiece.table(8 * panels + 8)
        return cls(pieces, pieces.copy(), np.empty(DEEPEST, np.int64))


@lean_kernel
def visible(view: PlanView, sector: Sector, envelope: Envelope) -> int:
    """Fill the envelope and return its number of pieces."""
    pieces, spare, stack = envelope
    _append(pieces, 0, -sector.spread, -1, 0.0, 0.0)
    pieces[1].start, count, waiting, stack[0] = sector.spread, 1, 1, 0
    while waiting:
        waiting -= 1
        node = view.nodes[stack[waiting]]
        if _hidden(node, sector, pieces, count):
            continue
        if node.child:
            waiting = push_children(view.nodes, node, (sector.axis_x, sector.axis_y, 0.0), stack, waiting)
            continue
        for panel in view.order[node.first : node.last]:
            (low, high), (nx, ny, c) = _slopes(view.panels[panel], sector), vector(view.panels[panel].line)
            distance = c - nx * sector.x - ny * sector.y
            if low < high and abs(distance) > _ON_LINE:
                offset = (nx * sector.axis_x + ny * sector.axis_y) / distance
                gradient = (ny * sector.axis_x - nx * sector.axis_y) / distance
                count = _insert(pieces, count, spare, low, high, panel, offset, gradient)
    return count


@inline
def _local(x: float, y: float, sector: Sector) -> tuple[float, float]:
    """A point's depth along the axis, and its distance to the left of it."""
    dx, dy = x - sector.x, y - sector.y
    return dx * sector.axis_x + dy * sector.axis_y, dy * sector.axis_x - dx * sector.axis_y


@inline
def _hidden(node: Node, sector: Sector, pieces: Table, count: int) -> bool:
    """Whether a node's box lies outside the sector or behind what has been found."""
    (x, y, _), (half_x, half_y, _) = vector(node.centre), vector(node.half)
    if leftmost(sector.near, x, y, half_x, half_y) < 0:
        return True
    depth, aside = _local(x, y, sector)
    for sign in (-1.0, 1.0):
        reach = abs(sector.spread * sector.axis_x + sign * sector.axis_y) * half_x
        reach += abs(sector.spread * sector.axis_y - sign * sector.axis_x) * half_y
        if sector.spread * depth - sign * aside + reach < 0:
            return True
    deep = abs(sector.axis_x) * half_x + abs(sector.axis_y) * half_y
    wide = abs(sector.axis_y) * half_x + abs(sector.axis_x) * half_y
    if depth <= deep:
        return False
    nearest, farthest = 1 / (depth - deep), 1 / (depth + deep)
    low = min((aside - wide) * nearest, (aside - wide) * farthest)
    high = max((aside + wide) * nearest, (aside + wide) * farthest)
    for i in range(count):
        piece, start, stop = pieces[i], max(low, pieces[i].start), min(high, pieces[i + 1].start)
        if start < stop and piece.offset + min(piece.gradient * start, piece.gradient * stop) <= nearest:
            return False
    return True


@inline
def _slopes(panel: Panel, sector: Sector) -> tuple[float, float]:
    """The range of slopes that a panel covers inside the sector; empty if it is outside."""
    x0, y0, x1, y1 = segment_of(panel)
    beyond0, beyond1 = side(sector.near, x0, y0), side(sector.near, x1, y1)
    if max(beyond0, beyond1) < _ON_LINE:
        return 1.0, -1.0
    if beyond0 < beyond1:
        x0, y0, x1, y1, beyond0, beyond1 = x1, y1, x0, y0, beyond1, beyond0
    if beyond1 < -_ON_LINE:
        share = beyond0 / (beyond0 - beyond1)
        x1, y1 = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
    (depth0, side0), (depth1, side1) = _local(x0, y0, sector), _local(x1, y1, sector)
    if depth0 < depth1:
        depth0, side0, depth1, side1 = depth1, side1, depth0, side0
    if depth0 <= 0:
        return 1.0, -1.0
    # A panel that reaches behind the apex runs off to one side, which the sign of a cross product tells.
    other = side1 / depth1 if depth1 > 0 else (np.inf if depth0 * side1 > depth1 * side0 else -np.inf)
    return max(min(side0 / depth0, other), -sector.spread), min(max(side0 / depth0, other), sector.spread)


@inline
def _append(pieces: Table, count: int, start: float, panel: int, offset: float, gradient: float) -> int:
    """Append a piece, unless it only continues the last."""
    if count and pieces[count - 1].panel == panel:
        return count
    piece = pieces[count]
    piece.start, piece.panel, piece.offset, piece.gradient = start, panel, offset, gradient
    return count + 1


@inline
def _insert(
    pieces: Table, count: int, spare: Table, low: float, high: float, panel: int, offset: float, gradient: float
) -> int:
    """Put a panel that covers the slopes from `low` to `high` into the envelope, where it is the nearest."""
    made = 0
    for i in range(count):
        old, stop = pieces[i], pieces[i + 1].start
        left, right = max(low, old.start), min(high, stop)
        lead_left = offset - old.offset + (gradient - old.gradient) * left
        lead_right = offset - old.offset + (gradient - old.gradient) * right
        if old.panel >= 0 and left < right:
            if lead_left <= 0 and lead_right <= 0:
                right = left
            elif lead_left < 0:
                left += (right - left) * lead_left / (lead_left - lead_right)
            elif lead_right < 0:
                right -= (right - left) * lead_right / (lead_right - lead_left)
        if left >= right or left > old.start:
            made = _append(spare, made, old.start, old.panel, old.offset, old.gradient)
        if left < right:
            made = _append(spare, made, left, panel, offset, gradient)
            if right < stop:
                made = _append(spare, made, right, old.panel, old.offset, old.gradient)
    pieces[made].start = pieces[count].start
    for i in range(made):
        pieces[i] = spare[i]
    return made
