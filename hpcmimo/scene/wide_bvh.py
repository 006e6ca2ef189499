"""A BVH collapsed to WIDTH children a node, so that a ray meets all their boxes in one step of SIMD lanes.

See Wald, Benthin and Boulos, "Getting rid of packets", IEEE Symp. Interactive Ray Tracing, 2008.
"""

from typing import Annotated

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes, bits, lane, loader, trailing_zeros
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import Vector, whole_number
from hpcmimo.constants import Index, Real
from hpcmimo.scene.bvh import Node

WIDTH = 8
INNER = -1
load = loader(WIDTH)
_STEPS = 1024.0  # in a metre, in which the stack keeps the distances to its boxes
_SLACK = 1e-6  # relative. Boxes grow and distances shrink by it, so that single precision never loses a hit


class WideNode(Record):
    centre: Annotated[Real, "24f4"]  # (3, WIDTH), as is the next
    half: Annotated[Real, "24f4"]
    # A child holds the BVH's items from `first` to before `last`. If `last` is INNER, `first` is its own node.
    first: Annotated[Index, "8i4"]
    last: Annotated[Index, "8i4"]


def widened(nodes: Table) -> Table:
    """The wide nodes of a binary BVH. The root is node 0."""
    room = int(np.count_nonzero(nodes["last"] - nodes["first"] > WIDTH)) + 1
    wide = WideNode.table(room, half=-1e30)
    return wide[: _collapse(nodes, wide, np.zeros(room, np.int64))].copy()


@inline
def push_entered(
    wide: Table, number: int, start: Vector, inverse: Vector, near: float, far: float, stack: Index, waiting: int
) -> int:
    """Push the children that a ray enters, the nearest on top. `inverse` is 1 over its direction."""
    node = wide[np.uint64(number)]
    middle, half = (load(node.centre, 0) - start[0]) * inverse[0], load(node.half, 0) * abs(inverse[0])
    entry, leaving = np.maximum(middle - half, near), np.minimum(middle + half, far)
    for axis in range(1, 3):
        middle = (load(node.centre, axis) - start[axis]) * inverse[axis]
        half = load(node.half, axis) * abs(inverse[axis])
        entry, leaving = np.maximum(middle - half, entry), np.minimum(middle + half, leaving)
    entry *= 1 - _SLACK
    entered, steps = bits(leaving >= entry), np.minimum(entry * _STEPS, 2.0**30)
    if not entered:
        return waiting
    # The others stay unsorted, since the branches of a sort would cost more than it saves.
    nearest = _key(steps, number, entered)
    while entered := entered & (entered - 1):
        key = _key(steps, number, entered)
        stack[waiting], nearest, waiting = max(key, nearest), min(key, nearest), waiting + 1
    stack[waiting] = nearest
    return waiting + 1


@inline
def _key(steps: Lanes, number: int, entered: int) -> int:
    """The stack's entry for the first entered child of a node: its distance, and below that its place."""
    return int(lane(steps, trailing_zeros(entered))) << 32 | number * WIDTH + trailing_zeros(entered)


@inline
def opened(wide: Table, key: int, far: float) -> tuple[int, int]:
    """`first` and `last` of a child from the stack. It is empty if its box begins beyond `far`."""
    node, child = wide[np.uint64((key & 0xFFFFFFFF) // WIDTH)], np.uint64(key & WIDTH - 1)
    return whole_number(node.first[child]), whole_number(node.last[child]) * (key >> 32 <= far * _STEPS)


@lean_kernel
def _collapse(nodes: Table, wide: Table, origins: Index) -> int:
    """Open each node's largest child until there are WIDTH. Return the number of wide nodes."""
    count, number = 1, 0
    while number < count:
        node, children, size = wide[number], wide[number].first, 1
        children[0], number = origins[number], number + 1
        while size < WIDTH:
            largest = 0
            for i in range(size):
                largest = i if _worth(nodes[children[i]]) > _worth(nodes[children[largest]]) else largest
            if not _worth(nodes[children[largest]]):
                break
            children[largest] = nodes[children[largest]].child
            children[size], size = children[largest] + 1, size + 1
        for i in range(size):
            origin = children[i]
            child = nodes[origin]
            for axis in range(3):
                centre, half, place = child.centre[axis], child.half[axis], axis * WIDTH + i
                node.centre[place], node.half[place] = centre, half + _SLACK * (abs(centre) + half)
            node.first[i], node.last[i] = child.first, child.last
            if _worth(child):
                node.first[i], node.last[i], origins[count], count = count, INNER, origin, count + 1
    return count


@inline
def _worth(node: Node) -> float:
    """The area of a node's box if it is worth opening, and otherwise 0."""
    x, y, z = node.half[0], node.half[1], node.half[2]
    return (x * y + y * z + z * x) * (node.child > 0 and node.last - node.first > WIDTH)
