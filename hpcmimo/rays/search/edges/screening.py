"""Screening: legs that are too weak for a whole group of neighbouring receivers are ruled out once for all of them."""

import math

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import bits
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, vector
from hpcmimo.rays.fields.bundle import load
from hpcmimo.rays.search.edges.bounds import Bounds, diffraction_bound
from hpcmimo.rays.search.edges.edges import Edge, cylindrical, local
from hpcmimo.rays.search.edges.ends import (
    ANGLE,
    AXIAL,
    BUNDLE_ROWS,
    INTERACTIONS,
    RADIAL,
    STRENGTH,
    ReceiverLegs,
    TransmitterLegs,
    strength_from,
)
from hpcmimo.rays.search.fans.legs import image


@lean_kernel
def screen(
    edges: Table,
    bounds: Bounds,
    interactions: int,
    tx: TransmitterLegs,
    rx: ReceiverLegs,
    blur: float,
    kept: np.ndarray,
) -> None:
    """Mark the chosen legs that may give a singly diffracted path to a point within `blur` of the one receiver."""
    for i, number in enumerate(rx.chosen):
        leg = rx.legs.rows[number]
        edge, spare = edges[leg.emitter], interactions - 1 - leg.reflections - leg.transmissions
        seen = image(rx.legs.chains, leg, vector(rx.rows[0].point), 1.0)
        target = cylindrical(local(edge, seen))
        kept[i], least = target[1] < 2 * blur, rx.rows[0].least / strength_from(edge, bounds, rx.legs, leg, seen, blur)
        for bundle in range(tx.first_bundle[leg.emitter], tx.first_bundle[leg.emitter + 1]):
            cheap = cheap_enough(tx.bundles, bundle, spare)
            if kept[i] or not cheap:
                break
            kept[i] = cheap & joinable(edge, bounds, tx.bundles, bundle, target, least, blur) != 0


@inline
def cheap_enough(bundles: np.ndarray, bundle: int, spare: int) -> int:
    """The bits of the transmitter's legs in a bundle that may have at most `spare` interactions."""
    return bits(spare >= load(bundles, BUNDLE_ROWS * bundle + INTERACTIONS))


@inline
def joinable(
    edge: Edge, bounds: Bounds, bundles: np.ndarray, bundle: int, target: Vector, least: float, blur: float
) -> int:
    """The bits of those that may bring the field `least` to within `blur` of a `cylindrical` image.

    Rounding errs towards more legs.
    """
    first = BUNDLE_ROWS * bundle
    axial, radial = load(bundles, first + AXIAL), load(bundles, first + RADIAL)
    both, rise, place = radial + target[1], target[0] - axial, axial * target[1] + target[0] * radial
    whole = np.sqrt(both * both + rise * rise)
    # The point on the edge moves by at most the image's move over sin β.
    slack = 2e-6 * (abs(target[0]) + edge.length) * both + 2 * blur * whole
    meeting = bits(place >= -slack) & bits(edge.length * both + slack >= place)
    if not (meeting and least):
        return meeting
    whole, nearest = whole - blur, target[1] - blur
    width = np.sqrt(whole / (radial * (2 * math.pi * bounds.wavenumber * nearest)))
    turn = diffraction_bound(bounds, edge, load(bundles, first + ANGLE), target[2], width, blur / nearest)
    return meeting & bits(load(bundles, first + STRENGTH) * turn >= least * whole)
