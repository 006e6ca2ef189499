"""Shooting and bouncing rays (SBR; Ling, Chou and Lee, IEEE Trans. AP 37, 1989).

Here the rays only find which sequences of mirror planes occur, and no receiver takes part. A transmission leaves the
images as they are, so a sequence holds reflections only. Sequences are the nodes of a tree and are compared whole. So
none is lost to a hash collision, and none occurs twice however a plane is triangulated.

Neighbouring rays travel as a packet in SIMD lanes (Wald et al., Eurographics 2001), which splits where they meet
different planes. All rays of a packet seem to come from one image. Single precision is enough for them, since the image
method then finds each path anew.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes, bits, lane, store, trailing_zeros
from hpcmimo.compiled.records import Float3, Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, assign, cross, dot, minus, mirrored, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.fields.bundle import WIDTH, load
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.search.numbering import OPAQUE, THROUGH
from hpcmimo.rays.steps import allows
from hpcmimo.scene.bvh import DEEPEST, Node, push_children
from hpcmimo.scene.casting import Triangles

_SIDE = math.isqrt(WIDTH)  # a packet starts as a square of rays
_NOWHERE = 1e30  # m
_SLACK = 1e-5  # relative, for single precision


class MeshView(NamedTuple):
    """A mesh scene as the kernels take it."""

    mesh: Triangles
    choices: Index  # (facings, 3) see `numbering`
    limits: Limits


class MirrorSequence(Record):
    """The planes that have reflected a ray. Row 0 of their table is the empty sequence."""

    image: Float3  # of the source
    least: Float3  # the box that holds the directions of the rays after the last reflection
    most: Float3
    parent: Int32  # the sequence without its last plane
    plane: Int32
    reflections: Int32
    transmissions: Int32  # the fewest of its rays
    extent: float  # m from the source to the farthest point that it stands for


class _Packet(Record):
    direction: Annotated[Real, f"(3,{WIDTH})f4"]
    start: Annotated[Real, f"{WIDTH}f4"]  # the distance from the image, or _NOWHERE in an unused lane
    sequence: int
    plane: int  # that it leaves, or −1
    transmissions: int


class _Shooting(NamedTuple):
    ring_sizes: Index
    most_casts: float
    near: float
    sequences: Table
    slots: Index  # a hash table of the sequences
    pending: Table  # a stack of packets
    stack: Index  # for the BVH


def ring_sizes(resolution: float) -> Index:
    """How many rays there are at each elevation, from the bottom up, if neighbours are `resolution` radians apart."""
    rings = math.ceil(math.pi / resolution)
    return np.ceil(2 * math.pi * np.sin((np.arange(rings) + 0.5) * math.pi / rings) / resolution).astype(np.int64)


def launch(
    view: MeshView, source: Real, resolution: float, most_casts: float = math.inf, near: float = 0.0
) -> tuple[Table, int]:
    """The sequences that rays find beyond `near` from `source`, and the number of rays that hit.

    It gives up after `most_casts`.
    """
    sizes, sequences = ring_sizes(resolution), MirrorSequence.table(2**11)
    sequences[:1] = MirrorSequence.table(1, image=source, least=-1, most=1, parent=-1, plane=-1)
    scratch = _Packet.table(2 * WIDTH * (view.limits.interactions + 1)), np.empty(DEEPEST, np.int64)
    ring, count, casts = 0, 1, 0
    while True:
        state = _Shooting(sizes, float(most_casts), near, sequences, np.zeros(4 * len(sequences), np.int32), *scratch)
        ring, count, casts = _shoot(view, state, ring, count, casts)
        if ring == len(sizes) or casts > most_casts:
            break
        sequences.resize(2 * len(sequences), refcheck=False)
    # A path may lie between the last ray of its sequence and the first ray of another.
    sequences["least"][:count] -= 3 * resolution
    sequences["most"][:count] += 3 * resolution
    return sequences[:count], casts


@lean_kernel
def _shoot(view: MeshView, state: _Shooting, first_ring: int, count: int, casts: int) -> tuple[int, int, int]:
    """Shoot ring after ring until the table is full, and return how far that got. A ring may be shot again."""
    limits, sizes, sequences, pending = view.limits, state.ring_sizes, state.sequences, state.pending
    for number in range(1, count):
        state.slots[_slot(state, sequences[number].parent, sequences[number].plane)] = number
    for ring in range(first_ring, len(sizes) if allows(limits, 1, 0) else 0, _SIDE):
        packets = 0
        for size in sizes[ring : ring + _SIDE]:
            packets = max(packets, -(-size // _SIDE))
        for number in range(packets):
            _aim(pending[0], state, ring, number, packets)
            waiting = 1
            while waiting:
                waiting -= 1
                if count + WIDTH > len(sequences) or casts > state.most_casts:
                    return ring, count, casts
                packet = pending[waiting]
                direction = load(packet.direction, 0), load(packet.direction, 1), load(packet.direction, 2)
                parent, passed, before = packet.sequence, packet.transmissions, sequences[packet.sequence]
                distance, keys = _first_hits(view, vector(before.image), direction, packet, state.stack)
                left = bits(keys >= 0.0)
                while left:
                    key = lane(keys, trailing_zeros(left))
                    alike, plane = (keys >= key) * (key >= keys), int(key) >> 1
                    start, left = distance + (1.0 - alike) * _NOWHERE, left & ~bits(alike)
                    if int(key) & 1 and allows(limits, before.reflections + 1, passed + 1):
                        waiting += _put(pending[waiting], direction, start, parent, plane, passed + 1)
                    mirror, slot = view.mesh.planes[plane], _slot(state, parent, plane)
                    if not state.slots[slot]:
                        new, state.slots[slot], count = sequences[count], count, count + 1
                        new.parent, new.plane, new.reflections = parent, plane, before.reflections + 1
                        assign(new.image, mirrored(vector(before.image), vector(mirror.normal), mirror.offset))
                        new.least[:], new.most[:], new.transmissions = 1.0, -1.0, passed
                    turned = mirrored(direction, vector(mirror.normal), 0.0)
                    _put(pending[waiting], turned, start, state.slots[slot], plane, passed)
                    casts += _include(sequences[state.slots[slot]], pending[waiting], bits(alike))
                    waiting += allows(limits, before.reflections + 2, passed)
    return len(sizes), count, casts


@inline
def _aim(packet: _Packet, state: _Shooting, first_ring: int, number: int, packets: int) -> None:
    """Fill one of the packets that share out _SIDE rings. Each ring is turned by the golden ratio."""
    sizes, packet.sequence, packet.plane, packet.transmissions = state.ring_sizes, 0, -1, 0
    for i in range(WIDTH):
        ring = min(first_ring + i // _SIDE, len(sizes) - 1)
        ray, polar = number * sizes[ring] // packets + i % _SIDE, (ring + 0.5) * math.pi / len(sizes)
        azimuth = (ray + 0.618034 * (ring + 1) % 1) * 2 * math.pi / sizes[ring]
        direction = math.sin(polar) * math.cos(azimuth), math.sin(polar) * math.sin(azimuth), -math.cos(polar)
        packet.direction[0, i], packet.direction[1, i], packet.direction[2, i] = direction
        packet.start[i] = state.near if ray < (number + 1) * sizes[ring] // packets else _NOWHERE


@inline
def _first_hits(view: MeshView, image: Vector, direction: Vector, packet: _Packet, stack: Index) -> tuple[Lanes, Lanes]:
    """Each ray's distance to its first triangle. With it comes 2 · plane + whether it transmits, or −1 for a miss."""
    mesh, near = view.mesh, load(packet.start, 0)
    inverse = 1.0 / (direction[0] + 1e-20), 1.0 / (direction[1] + 1e-20), 1.0 / (direction[2] + 1e-20)
    first = trailing_zeros(~bits(near >= _NOWHERE / 2))
    ahead = packet.direction[0, first], packet.direction[1, first], packet.direction[2, first]
    far, keys, waiting, stack[0] = 0.0 * near + _NOWHERE / 2, 0.0 * near - 1.0, 1, 0
    while waiting:
        waiting -= 1
        node = mesh.nodes[stack[waiting]]
        if not _entered(node, image, inverse, near, far):
            continue
        if node.child:
            waiting = push_children(mesh.nodes, node, ahead, stack, waiting)
            continue
        for triangle in mesh.triangles[node.first : node.last]:
            if triangle.plane == packet.plane:
                continue
            # Möller and Trumbore's test, arranged so that the common origin is dealt with once.
            offset, a, b = minus(image, vector(triangle.corner)), vector(triangle.a), vector(triangle.b)
            scale, passes = 1.0 / dot(direction, cross(b, a)), view.choices[triangle.facing, THROUGH] != OPAQUE
            u, v = dot(direction, cross(b, offset)) * scale, dot(direction, cross(offset, a)) * scale
            # Where an opaque triangle overlaps another, the rays go on as well.
            distance = dot(b, cross(offset, a)) * (1.0 if passes else 1 + _SLACK) * scale
            hit = (np.minimum(np.minimum(u, v), 1.0 - u - v) >= -_SLACK) * (distance >= near) * (far >= distance)
            far = np.minimum(far, np.maximum(near, distance) + (1.0 - hit) * _NOWHERE)
            keys += hit * (2 * triangle.plane + passes - keys)
    return far, keys


@inline
def _entered(node: Node, image: Vector, inverse: Vector, near: Lanes, far: Lanes) -> int:
    """The bits of the rays that meet a node's box between `near` and `far`."""
    for axis in range(3):
        offset, half = node.centre[axis] - image[axis], node.half[axis]
        one, other = (offset - half) * inverse[axis], (offset + half) * inverse[axis]
        near, far = np.maximum(near, np.minimum(one, other)), np.minimum(far, np.maximum(one, other))
    return bits(far >= near)


@inline
def _put(packet: _Packet, direction: Vector, start: Lanes, sequence: int, plane: int, transmissions: int) -> int:
    for axis in range(3):
        store(packet.direction, axis, direction[axis])
    # Two planes at the same distance must not pass a ray to and fro.
    store(packet.start, 0, start * (1 + _SLACK / 10))
    packet.sequence, packet.plane, packet.transmissions = sequence, plane, transmissions
    return 1


@inline
def _include(sequence: MirrorSequence, packet: _Packet, rays: int) -> int:
    """Add the rays whose bits are set to a sequence, and return their number."""
    least, most, count = vector(sequence.least), vector(sequence.most), 0
    while rays:
        i, rays, count = trailing_zeros(rays), rays & (rays - 1), count + 1
        x, y, z = packet.direction[0, i], packet.direction[1, i], packet.direction[2, i]
        least, most = (
            (min(least[0], x), min(least[1], y), min(least[2], z)),
            (max(most[0], x), max(most[1], y), max(most[2], z)),
        )
    assign(sequence.least, least)
    assign(sequence.most, most)
    sequence.transmissions = min(sequence.transmissions, packet.transmissions)
    return count


@inline
def _slot(state: _Shooting, parent: int, plane: int) -> int:
    """Where a sequence is in the hash table, or else the empty place for it."""
    slots, sequences = state.slots, state.sequences
    slot = ((parent * 2654435761 + plane * 2246822519) >> 7) & (len(slots) - 1)
    while slots[slot] and (sequences[slots[slot]].parent != parent or sequences[slots[slot]].plane != plane):
        slot = (slot + 1) & (len(slots) - 1)
    return slot
