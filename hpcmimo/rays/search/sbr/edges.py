"""Paths with one diffraction in a mesh.

Each edge is cut into short pieces. The transmitter's rays tell which sequences of mirrors reach a piece, and rays from
the middle of the piece tell which sequences leave it. One of each is joined on Keller's cone, and the image method then
gives the exact path.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, assign, flag, mirrored, row, vector, whole_number
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.search.batches import PATH_BYTES, DiffractedBuffer, neighbourhoods
from hpcmimo.rays.search.edges import edges
from hpcmimo.rays.search.edges.edges import Edge, Incoming
from hpcmimo.rays.search.sbr.commuting import representatives
from hpcmimo.rays.search.sbr.images import ImageSources, LegStart, aims_at, list_mirrors, place_corners, towards, walk
from hpcmimo.rays.search.sbr.launch import MirrorSequence, launch, ring_sizes
from hpcmimo.rays.search.sbr.search import CAST_SECONDS, LONGEST_LAUNCH, MeshSearch, size_of_mesh_search
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.rays.steps import BLOCKED
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.scene.wedges import ON_FACE, wedges_of

_PIECE, _MOST_PIECES = 0.5, 8  # m; of one edge
_COARSER = 4  # the rays from a piece are this many times as far apart as the transmitter's
_CLEAR = 4 * ON_FACE  # m from an edge within which a leg meets nothing
_SAMPLED, _TRIAL_RESOLUTION = 48, 1.5  # pieces and degrees, for an estimate
_PIECE_SECONDS, _PATH_SECONDS, _SEQUENCE_SECONDS = 5e-4, 4e-6, 4e-7  # the last two are for each receiver


class _Pieces(NamedTuple):
    edges: Table
    planes: Index  # (pieces, 2) those of their faces


class _MeshLegs(NamedTuple):
    """The sequences of mirrors between the transmitter and the pieces, and between the pieces and anywhere."""

    first_lit: Index  # (pieces + 1,)
    lit: Table  # of Incoming, whose `leg` is a sequence of the transmitter
    sequences: Table  # those that leave the pieces
    piece: Index  # of each of those


class _MeshLeg(NamedTuple):
    """A sequence of mirrors between an edge and an antenna."""

    sequences: Table
    number: int
    from_edge: bool  # whether its rays were launched there
    antenna: Vector
    nudged: Vector
    image: Vector  # of the nudged antenna, as the edge sees it


class MeshReceivers(NamedTuple):
    points: Real
    nudged: Real
    chosen: Index  # the sequences from the pieces that are to be tried for them


class MeshEdgeSearch:
    """The counterpart of `EdgeSearch` for a mesh. For an estimate, `sampled` limits the number of pieces."""

    def __init__(self, scene: MeshScene, source: Real, limits: Limits, resolution: float, sampled: int = 0) -> None:
        self._limits, self._buffer = limits, DiffractedBuffer(1)
        self._tx = tx = MeshSearch(scene, source, limits._replace(interactions=limits.interactions - 1), resolution)
        pieces = _pieces(edges.edges_of(wedges_of(scene), tx.numbers), wedges_of(scene).planes)
        self.stride = max(1, len(pieces.edges) // sampled) | 1 if sampled else 1
        self._pieces = pieces = _Pieces(*(np.ascontiguousarray(column[:: self.stride]) for column in pieces))
        self.interactions, self.casts, self.piece_count = tuple(tx.numbers), 0, len(pieces.edges)
        first_lit, lit = edges.by_edge(Incoming.joined([Incoming.table(0), *self._lit()]), pieces.edges)
        reached, spacing = np.flatnonzero(np.diff(first_lit)), math.radians(min(_COARSER * resolution, 30))
        tables, count = [MirrorSequence.table(0)], 0
        distinct: list[Index] = [np.empty(0, np.int64)]
        for number in reached:
            edge, spent = pieces.edges[number], int(lit["interactions"][first_lit[number]]) + 1
            view = tx.view._replace(limits=limits._replace(interactions=limits.interactions - spent))
            sequences, casts = launch(view, edge["ends"].mean(axis=0), spacing, near=10 * _CLEAR)
            distinct.append(count + representatives(sequences, view.mesh.planes))
            sequences["extent"] = edge["length"] / 2
            sequences["parent"][1:] += count
            tables.append(sequences.copy())
            count, self.casts = count + len(sequences), self.casts + casts
        piece = np.repeat(reached, [len(table) for table in tables[1:]])
        self._legs, self._distinct = (
            _MeshLegs(first_lit, lit, MirrorSequence.joined(tables), piece),
            np.hstack(distinct),
        )
        self.beam_count = count

    def _lit(self) -> Iterator[Table]:
        tx, rows = self._tx, self._pieces.edges
        narrow = partial(towards, tx.sequences, margin=rows["length"].max(initial=0) / 2)
        images, scratch = tx.images(), Paths.empty(1, 1, self._limits.interactions + 1)
        for some, numbers in neighbourhoods(rows["ends"].mean(axis=1), tx.distinct, narrow):
            found = np.empty(len(some) * len(numbers), Incoming.dtype)
            yield found[: _find_lit(images, self._pieces, some, numbers, scratch, found)].copy()

    def groups(self, receivers: Real) -> Iterator[tuple[Index, Index]]:
        return neighbourhoods(self._tx.placed(receivers)[0], self._distinct, partial(towards, self._legs.sequences))

    def legs_to(self, receivers: Real, near: Index) -> MeshReceivers:
        return MeshReceivers(*self._tx.placed(receivers), near)

    def screened(self, *_: object) -> None:
        """No bound on a path's gain is known here, so a cutoff drops paths only after they are evaluated."""

    def paths(self, _order: int, rx: MeshReceivers, _cutoff: object = None) -> Paths:
        join = partial(_join, self._tx.images(), self._limits, self._pieces, self._legs, rx)
        return self._buffer.filled(len(rx.points), join)


def size_of_mesh_edges(scene: MeshScene, source: Real, limits: Limits, resolution: float, samples: Real) -> SearchSize:
    """Estimate the search from a coarse one at a few pieces. `samples` are receivers."""
    before = size_of_mesh_search(
        scene, source, limits._replace(interactions=limits.interactions - 1), resolution, samples
    )
    trial = MeshEdgeSearch(scene, source, limits, coarse := max(resolution, _TRIAL_RESOLUTION), _SAMPLED)
    finer = ring_sizes(math.radians(resolution)).sum() / ring_sizes(math.radians(coarse)).sum()
    start = before.start_seconds + trial.stride * (
        trial.casts * finer * CAST_SECONDS + trial.piece_count * _PIECE_SECONDS
    )
    if start > LONGEST_LAUNCH:
        raise InputError(
            f"The rays from {trial.stride * trial.piece_count:,} pieces of edges would take {start / 60:,.0f} minutes "
            "on each worker. Lower max_interactions, raise resolution, or set max_diffractions = 0."
        )
    found = sum(trial.paths(1, trial.legs_to(samples[rows], near)).total for rows, near in trial.groups(samples))
    paths, beams = 1.3 * trial.stride * found / len(samples), trial.stride * trial.beam_count * finer**0.25
    seconds = _PATH_SECONDS * paths + _SEQUENCE_SECONDS * beams
    return SearchSize(beams, paths, seconds, 200 * beams + 2 * PATH_BYTES * paths, start)


def _pieces(whole: Table, planes: Index) -> _Pieces:
    counts = np.minimum(np.ceil(whole["length"] / _PIECE), _MOST_PIECES).astype(int)
    owner = np.repeat(np.arange(len(whole)), counts)
    pieces, rank = whole.take(owner), np.arange(len(owner)) - np.searchsorted(owner, owner)
    pieces["length"] /= counts[owner]
    along = (rank[:, None] + [0, 1]) * pieces["length"][:, None]
    pieces["ends"] = pieces["ends"][:, :1] + along[..., None] * pieces["axes"][:, None, 2]
    return _Pieces(pieces, planes[owner])


@lean_kernel
def _find_lit(images: ImageSources, pieces: _Pieces, rows: Index, numbers: Index, scratch: Paths, out: Table) -> int:
    """List the transmitter's sequences that reach each of some pieces, and return their number."""
    count, limits = 0, images.scene.limits
    for piece in rows:
        edge = pieces.edges[piece]
        for number in numbers:
            sequence = images.sequences[number]
            if not aims_at(sequence, edges.point_on(edge, edge.length / 2), edge.length / 2):
                continue
            room = min(limits.transmissions, limits.interactions - sequence.reflections)
            passed = _fewest(images, _to_transmitter(images, number), pieces, piece, room, scratch, whole_number(0))
            if passed >= 0:
                found, count = out[count], count + 1
                found.edge, found.leg, found.reflections = piece, number, sequence.reflections
                found.interactions = sequence.reflections + passed
                assign(found.image, edges.cylindrical(edges.local(edge, vector(sequence.image))))
    return count


@lean_kernel
def _join(
    images: ImageSources, limits: Limits, pieces: _Pieces, legs: _MeshLegs, rx: MeshReceivers, out: Paths
) -> bool:
    """Fill `out` for all the receivers, and return whether it had room."""
    count = whole_number(0)
    for r in range(len(rx.points)):
        for number in rx.chosen:
            leaving, piece = legs.sequences[number], legs.piece[number]
            if not aims_at(leaving, row(rx.nudged, r), 0.0):
                continue
            leg, edge = _to_receiver(images, legs.sequences, number, rx, r), pieces.edges[piece]
            target, fewest, tried = edges.cylindrical(edges.local(edge, leg.image)), leaving.transmissions, False
            for incoming in legs.lit[legs.first_lit[piece] : legs.first_lit[piece + 1]]:
                spare = limits.interactions - 1 - leaving.reflections - incoming.interactions
                if fewest < 0 or fewest > spare or target[2] > math.pi * edge.opening:
                    break
                place = edges.keller_point(vector(incoming.image), target)
                others = 1 + incoming.reflections + leaving.reflections
                if not 0 <= place < edge.length or others - 1 > limits.reflections:
                    continue
                if count == len(out.diffractions) or out.first_step[2 * count] + limits.interactions > len(out.steps):
                    return False
                if not tried:
                    tried, fewest = True, _fewest(images, leg, pieces, piece, spare, out, 2 * count)
                    if fewest < 0:
                        break
                start, room = _start(pieces, piece, place), min(limits.transmissions, limits.interactions - others)
                before = _follow(images, _to_transmitter(images, incoming.leg), start, room, out, 2 * count)
                after = _follow(images, leg, start, room - before, out, 2 * count + 1) if before >= 0 else BLOCKED
                if after >= 0:
                    angles = edges.cone_angles(incoming, target)
                    edges.put_diffraction(out.diffractions[count, 0], edge, angles, limits, others, before + after)
                    count += 1
        out.first_path[r + 1] = count
    return True


@inline
def _start(pieces: _Pieces, piece: int, place: float) -> LegStart:
    edge: Edge = pieces.edges[piece]
    planes = pieces.planes[piece, 0], pieces.planes[piece, 1]
    return LegStart(edges.point_on(edge, place), row(edge.axes, 2), planes, _CLEAR)


@inline
def _to_transmitter(images: ImageSources, number: int) -> _MeshLeg:
    nudged, image = vector(images.sequences[0].image), vector(images.sequences[number].image)
    return _MeshLeg(images.sequences, number, flag(False), images.source, nudged, image)


@inline
def _to_receiver(images: ImageSources, sequences: Table, number: int, rx: MeshReceivers, r: int) -> _MeshLeg:
    image = row(rx.nudged, r)
    for corner in images.corners[1 : 1 + list_mirrors(sequences, number, images.corners)]:
        plane = images.scene.mesh.planes[corner.plane]
        image = mirrored(image, vector(plane.normal), plane.offset)
    return _MeshLeg(sequences, number, flag(True), row(rx.points, r), row(rx.nudged, r), image)


@inline
def _fewest(
    images: ImageSources, leg: _MeshLeg, pieces: _Pieces, piece: int, room: int, scratch: Paths, slot: int
) -> int:
    """The fewest transmissions of a leg from the middle or an end of a piece. It is BLOCKED above `room`."""
    fewest = BLOCKED
    for share in (0.5, 0.01, 0.99):
        passed = _follow(images, leg, _start(pieces, piece, share * pieces.edges[piece].length), room, scratch, slot)
        if passed >= 0:
            fewest, room = passed, passed - 1
    return fewest


@lean_kernel
def _follow(images: ImageSources, leg: _MeshLeg, start: LegStart, room: int, out: Paths, slot: int) -> int:
    """Write a leg from a point on an edge, and return its transmissions. It is BLOCKED above `room`."""
    corners = images.corners[: list_mirrors(leg.sequences, leg.number, images.corners) + 2]
    if leg.from_edge:
        _reverse(corners)
    if room < 0 or not place_corners(images.scene.mesh.planes, corners, start.point, leg.image, leg.nudged):
        return BLOCKED
    if corners[1].plane == start.planes[0] or corners[1].plane == start.planes[1]:
        return BLOCKED
    _reverse(corners)
    return walk(images, corners, start, leg.antenna, room, out, slot)


@inline
def _reverse(corners: Table) -> None:
    for i in range(len(corners) // 2):
        one, other = corners[i], corners[len(corners) - 1 - i]
        point, one.plane, other.plane = vector(one.point), other.plane, one.plane
        assign(one.point, vector(other.point))
        assign(other.point, point)
