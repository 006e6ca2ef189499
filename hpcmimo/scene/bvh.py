"""The spatial index: a bounding-volume hierarchy (BVH) over a mesh's triangles, or over a floor plan's panels.

It is built from the top down with the binned surface-area heuristic (Wald, IEEE Symp. Interactive Ray Tracing, 2007).
A query walks it with a stack of DEEPEST node numbers that starts with the root, node 0.
"""

from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Float3, Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, dot, minus, vector
from hpcmimo.constants import Index, Real

DEEPEST = 1024
MISS = 1e100
_BINS = 8


class Node(Record):
    centre: Float3
    half: Float3  # of its box's size
    child: Int32  # the first of two neighbours, or 0 in a leaf
    first: Int32  # it holds the items order[first:last]
    last: Int32
    depth: Int32


class Bvh(NamedTuple):
    nodes: Table  # of Node
    order: Index


class _BoundingBox(Record):
    low: Float3
    high: Float3
    count: int  # of the items in it


def build_bvh(low: Real, high: Real, leaf: int = 1) -> Bvh:
    """The BVH over items whose boxes have these (n, 3) corners. A node of up to `leaf` items is not split."""
    items, bvh = (
        _BoundingBox.table(len(low), low=low, high=high, count=1),
        Bvh(Node.table(2 * len(low) + 1), np.arange(len(low))),
    )
    return bvh._replace(nodes=bvh.nodes[: _build(items, leaf, bvh, _BoundingBox.table(_BINS + 3))])


@inline
def reach(node: Node, direction: Vector) -> float:
    """How far a node's box reaches from its centre along a direction."""
    return abs(direction[0]) * node.half[0] + abs(direction[1]) * node.half[1] + abs(direction[2]) * node.half[2]


@inline
def push_children(nodes: Table, node: Node, ahead: Vector, stack: Index, waiting: int) -> int:
    """Push a node's children so that the nearer along a direction comes up first. Return the stack's new height."""
    second = dot(minus(vector(nodes[node.child + 1].centre), vector(nodes[node.child].centre)), ahead) > 0
    stack[waiting], stack[waiting + 1] = node.child + second, node.child + 1 - second
    return waiting + 2


@lean_kernel
def _build(items: Table, leaf: int, bvh: Bvh, boxes: Table) -> int:
    """Return the number of nodes. `boxes` is room for the bins, the two halves of a node, and the whole node."""
    nodes, order, whole = bvh.nodes, bvh.order, boxes[-1]
    nodes[0].last, count, number = len(order), 1, 0
    while number < count:
        node, number = nodes[number], number + 1
        _empty(whole)
        for item in order[node.first : node.last]:
            _include(whole, items[item])
        for axis in range(3 if whole.count else 0):
            node.centre[axis] = (whole.high[axis] + whole.low[axis]) / 2
            node.half[axis] = (whole.high[axis] - whole.low[axis]) / 2
        best, best_axis, best_cut = (whole.count - 0.7) * _area(whole), -1, 0
        for axis in range(3 if node.depth < DEEPEST // 8 - 4 and whole.count > leaf else 0):
            cost, cut = _best_cut(items, order[node.first : node.last], axis, boxes)
            if cost < best:
                best, best_axis, best_cut = cost, axis, cut
        middle = node.first
        for i in range(node.first, node.last if best_axis >= 0 else node.first):
            if _bin(items[order[i]], whole, best_axis) < best_cut:
                order[i], order[middle], middle = order[middle], order[i], middle + 1
        if node.first < middle < node.last:
            left, right, node.child, count = nodes[count], nodes[count + 1], count, count + 2
            left.first, left.last, right.first, right.last = node.first, middle, middle, node.last
            left.depth = right.depth = node.depth + 1
    return count


@inline
def _best_cut(items: Table, members: Index, axis: int, boxes: Table) -> tuple[float, int]:
    """The cost of the best cut across an axis, and the first bin beyond it."""
    left, right, whole = boxes[-3], boxes[-2], boxes[-1]
    for i in range(_BINS):
        _empty(boxes[i])
    for item in members:
        _include(boxes[_bin(items[item], whole, axis)], items[item])
    best, best_cut = np.inf, 0
    for cut in range(1, _BINS):
        _empty(left)
        _empty(right)
        for i in range(_BINS):
            _include(left if i < cut else right, boxes[i])
        cost = left.count * _area(left) + right.count * _area(right)
        if left.count and right.count and cost < best:
            best, best_cut = cost, cut
    return best, best_cut


@inline
def _bin(item: _BoundingBox, whole: _BoundingBox, axis: int) -> int:
    centre = (item.low[axis] + item.high[axis]) / 2
    return min(int(_BINS * (centre - whole.low[axis]) / (whole.high[axis] - whole.low[axis])), _BINS - 1)


@inline
def _empty(box: _BoundingBox) -> None:
    assign(box.low, (MISS, MISS, MISS))
    assign(box.high, (-MISS, -MISS, -MISS))
    box.count = 0


@inline
def _include(box: _BoundingBox, other: _BoundingBox) -> None:
    for axis in range(3):
        box.low[axis], box.high[axis] = min(box.low[axis], other.low[axis]), max(box.high[axis], other.high[axis])
    box.count += other.count


@inline
def _area(box: _BoundingBox) -> float:
    x, y, z = minus(vector(box.high), vector(box.low))
    return x * y + y * z + z * x
