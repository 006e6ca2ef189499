"""Paths with one diffraction in a floor plan: a leg from the transmitter and a leg to the receiver share an edge."""

import math
from typing import NamedTuple

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import trailing_zeros
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import row, vector, whole_number
from hpcmimo.rays.fields.bundle import WIDTH
from hpcmimo.rays.paths import Limits, Paths
from hpcmimo.rays.search.edges import edges
from hpcmimo.rays.search.edges.bounds import Bounds
from hpcmimo.rays.search.edges.ends import ReceiverLegs, TransmitterLegs, affordable, strength_from, undo_nudge, upright
from hpcmimo.rays.search.edges.screening import cheap_enough, joinable
from hpcmimo.rays.search.fans.legs import Leg, image
from hpcmimo.rays.search.fans.tracks import NO_EDGE, LegEnds, lay_track
from hpcmimo.rays.search.fans.walk import Walker, follow
from hpcmimo.rays.steps import BLOCKED, NO_ROOM


class Join(NamedTuple):
    """All that the joining of legs needs."""

    walker: Walker
    edges: Table
    bounds: Bounds
    limits: Limits
    tx: TransmitterLegs
    rx: ReceiverLegs


@lean_kernel
def join_single(join: Join, out: Paths) -> bool:
    """Fill `out` for all the receivers, and return whether it had room."""
    (walker, _, bounds, limits, tx, rx), count = join, 0
    for r, receiver in enumerate(rx.rows):
        # From a vertical edge, the legs of one chain have the same angle and the same track.
        angled, laid, angle = -1, -1, 0.0
        for number in rx.chosen[receiver.first : receiver.last]:
            leg = rx.legs.rows[number]
            edge, spare = join.edges[leg.emitter], limits.interactions - 1 - leg.reflections - leg.transmissions
            if not affordable(tx.lit, edge.number, spare) or (laid == leg.chain and walker.tracks[1].count < 0):
                continue
            seen = image(rx.legs.chains, leg, vector(receiver.point), 1.0)
            beside = edges.local(edge, seen)
            if angled != leg.chain:
                angled, angle = leg.chain if upright(edge) else -1, edges.angle_of(beside)
            if angle > math.pi * edge.opening:
                continue
            target, first_bundle = (beside[2], edges.radius_of(beside), angle), tx.first_bundle[edge.number]
            least = receiver.least / strength_from(edge, bounds, rx.legs, leg, seen, 0.0) if receiver.least else 0.0
            for bundle in range(first_bundle, tx.first_bundle[edge.number + 1]):
                lanes = cheap_enough(tx.bundles, bundle, spare)
                if not lanes:
                    break
                lanes &= joinable(edge, bounds, tx.bundles, bundle, target, least, 0.0)
                while lanes:
                    lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
                    i = tx.lit.first[edge.number] + (bundle - first_bundle) * WIDTH + lane
                    incoming = tx.lit.rows[i]
                    place = edges.keller_point(vector(incoming.image), target)
                    others = 1 + incoming.reflections + leg.reflections
                    if not 0 <= place < edge.length or others - 1 > limits.reflections:
                        continue
                    if count == len(out.diffractions):
                        return False
                    room = min(limits.transmissions, limits.interactions - others)
                    passed, own, laid = _walk_both(join, edge, place, room, i, r, leg, laid, out, count)
                    if passed == NO_ROOM:
                        return False
                    # A leg's fewest transmissions depend on the receivers that share it. So the true number decides.
                    if passed >= 0 and least and own > leg.transmissions:
                        needed = least / bounds.transmission ** (own - leg.transmissions)
                        if not joinable(edge, bounds, tx.bundles, bundle, target, needed, 0.0) >> lane & 1:
                            continue
                    if passed >= 0:
                        angles = edges.cone_angles(incoming, target)
                        edges.put_diffraction(out.diffractions[count, 0], edge, angles, limits, others, passed)
                        count += 1
        out.first_path[r + 1] = count
    return True


@inline
def _walk_both(
    join: Join, edge: edges.Edge, place: float, room: int, i: int, r: int, leg: Leg, laid: int, out: Paths, path: int
) -> tuple[int, int, int]:
    """Walk from a place on an edge along the transmitter's leg i, and along a leg to receiver r.

    Return the transmissions of both legs, which must fit into `room`, or why it fails; those of the second; and the
    new `laid`. That is the chain whose track to the receiver is the walker's second.
    """
    (walker, _, _, _, tx, rx), point, total, passed = join, edges.point_on(edge, place), 0, 0
    for end in range(2):
        track, crossings = walker.tracks[end], walker.track_crossings
        if end:
            legs, own, to, move = rx.legs, leg, vector(rx.rows[r].point), vector(rx.rows[r].move)
            ready, laid = laid == leg.chain, leg.chain if upright(edge) else -1
        else:
            legs, own, to, move = tx.lit.legs, tx.lit.legs.rows[tx.lit.rows[i].leg], tx.point, tx.move
            ready = upright(edge)
            if ready:
                track, crossings = tx.tracks[i], tx.crossings
        course = LegEnds(point, to, row(edge.axes, 2), NO_EDGE, end == 0)
        if not ready:
            lay_track(walker.walls, legs.chains, whole_number(own.chain), course, track, crossings)
        passed = follow(walker, track, crossings, legs.rows, own, course, out, 2 * path + end)
        total += passed
        if passed < 0 or total > room:
            return min(passed, BLOCKED), 0, laid
        undo_nudge(out, 2 * path + end, move)
    return total, passed, laid
