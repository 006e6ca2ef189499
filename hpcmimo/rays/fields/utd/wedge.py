"""The diffraction coefficient of a wedge whose faces reflect and transmit.

For a perfect conductor it is the UTD coefficient of Kouyoumjian and Pathak (Proc. IEEE 62, 1974): a sum of four terms,
one for each boundary of the geometrical field. For other faces, each term is weighted with the dyad by which that field
jumps at its boundary. This is a face's R at its reflection boundary (Luebbers, IEEE Trans. AP 32, 1984), and 1 − T at
the two shadow boundaries (Burnside and Burgener, IEEE Trans. AP 31, 1983). The angles of incidence that are taken away
from the boundaries are this package's own heuristic. They are alike for both directions of travel, so the coefficient
is reciprocal.

The axes are those of `Paths`: both legs point away from the edge.
"""

import math
from typing import Annotated

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes, store
from hpcmimo.compiled.records import Record
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.constants import Index, Real
from hpcmimo.rays.fields.bundle import (
    WIDTH,
    Matrix,
    Row,
    add_matrix_product,
    load,
    load_matrix,
    load_pair,
    no_matrix,
    rows,
    store_matrix,
    store_pair,
    transposed,
    zeros,
)
from hpcmimo.rays.fields.dyads import Coefficients, locate
from hpcmimo.rays.fields.utd.transition import transition, transition_slope
from hpcmimo.rays.paths import NO_FACE, Diffraction


class WedgeBundle(Record):
    """One diffraction of WIDTH paths. The first nine fields are those of `Diffraction`."""

    before: Row
    after: Row
    cosine: Row
    sine: Row
    opening: Row
    faces: Annotated[Index, f"(4,{WIDTH})i8"]
    passes: Row
    skims: Row
    rotation: Annotated[Real, rows(4)]
    # For each of the four terms:
    margins: Annotated[Real, rows(4)]  # the angle from its boundary, positive on the lit side
    dyads: Annotated[Real, rows(4 * 8)]
    # For each of `faces`:
    sines: Annotated[Real, rows(4)]  # of a ray's angle to the face, in the plane across the edge
    cosines: Annotated[Real, rows(4)]
    roots: Annotated[Real, rows(4)]  # √cos θ of incidence
    factors: Annotated[Real, rows(4 * 4)]  # TE, and TM − TE
    # For each term and one pair of radiators:
    arguments: Annotated[Real, rows(4)]  # of the transition function
    weights: Annotated[Real, rows(4)]
    rates: Annotated[Real, rows(4 * 2)]  # what the transition function and its derivative weigh in the term's slope
    # Four complex numbers for each of two distance parameters:
    terms: Annotated[Real, rows(2 * 8)]
    slopes: Annotated[Real, rows(2 * 8)]


@inline
def put_wedge(turn: Diffraction, wedge: WedgeBundle, column: int) -> None:
    wedge.before[0, column], wedge.after[0, column], wedge.opening[0, column] = turn.before, turn.after, turn.opening
    wedge.cosine[0, column], wedge.sine[0, column] = turn.cosine, turn.sine
    wedge.passes[0, column], wedge.skims[0, column] = turn.passes, turn.skims
    for i in range(4):
        wedge.faces[i, column], wedge.rotation[i, column] = turn.faces[i], turn.rotation[i]


@lean_kernel
def prepare(wedge: WedgeBundle, flattest: Lanes, coefficients: Coefficients) -> None:
    """Work out what is the same for all radiators. `flattest` is the least angle between a ray and a face."""
    before, after, whole = load(wedge.before, 0), load(wedge.after, 0), math.pi * load(wedge.opening, 0)
    store(wedge.margins, 0, math.pi - after + before)
    store(wedge.margins, 1, math.pi + after - before)
    store(wedge.margins, 2, math.pi - after - before)
    store(wedge.margins, 3, math.pi + after + before - 2.0 * whole)
    first, last = np.minimum(before, after), whole - np.maximum(before, after)
    # On a shadow boundary the two angles add up to the open angle less π. Elsewhere they are scaled to do so.
    entering = (whole - math.pi) * first / np.maximum(first + last, 1e-30)
    # Both faces of a nearly flat wedge take the angle that each has on its reflection boundary, so their terms cancel.
    flat = np.maximum(1.0 - 4.0 * (load(wedge.opening, 0) - 1.0), 0.0)
    common = 0.5 * (first + last + math.pi - whole)
    first, last = first + flat * (common - first), last + flat * (common - last)
    store(wedge.sines, 0, np.minimum(np.maximum(first, flattest), math.pi / 2))
    store(wedge.sines, 1, np.minimum(np.maximum(last, flattest), math.pi / 2))
    store(wedge.sines, 2, entering)
    store(wedge.sines, 3, whole - math.pi - entering)
    for i in range(4):
        margin = load(wedge.margins, i)
        store(wedge.margins, i, margin - 2.0 * whole * np.rint(margin / (2.0 * whole)))
        cosine, sine = cos_sin(load(wedge.sines, i))
        store(wedge.cosines, i, cosine)
        store(wedge.sines, i, sine)
        store(wedge.roots, i, np.sqrt(np.maximum(sine * load(wedge.sine, 0), 0.0)))
        for column in range(WIDTH):
            _look_up(coefficients, wedge, i, column)
    turning = cos_sin(0.5 * (after - before))[1]
    for i in range(4):
        # On a reflection boundary `turning` is ± this cosine. It makes the cross-polar part zero at backscatter.
        sense = np.minimum(np.maximum(turning / np.maximum(load(wedge.cosines, i), 1e-9), -1.0), 1.0)
        store_matrix(wedge.dyads, 8 * (i ^ 2), _face(wedge, i, sense if i < 2 else zeros() + (2 * i - 5.0)))
    through = add_matrix_product(no_matrix(), load_matrix(wedge.dyads, 8), load_matrix(wedge.dyads, 0))
    store_matrix(wedge.dyads, 0, _shadow(through, load(wedge.passes, 0)))
    store_matrix(wedge.dyads, 8, _shadow(transposed(through), load(wedge.passes, 0)))


@inline
def _look_up(coefficients: Coefficients, wedge: WedgeBundle, face: int, column: int) -> None:
    interaction, pieces = wedge.faces[face, column], coefficients.pieces
    if interaction < 0:
        for part in range(4):
            wedge.factors[4 * face + part, column] = part == 0 and interaction == NO_FACE
        return
    piece, t = locate(coefficients.first_piece, interaction, wedge.roots[face, column])
    row = np.uint64(piece)
    for part in range(4):
        value = pieces[row, 0, part] + t * (
            pieces[row, 1, part] + t * (pieces[row, 2, part] + t * pieces[row, 3, part])
        )
        wedge.factors[4 * face + part, column] = value


@inline
def _face(wedge: WedgeBundle, face: int, sense: Lanes) -> Matrix:
    """TE on all of the field, and TM − TE on its part in the plane of incidence."""
    u, v = load(wedge.cosines, face), load(wedge.cosine, 0) * load(wedge.sines, face)
    te, excess = load_pair(wedge.factors, 4 * face), load_pair(wedge.factors, 4 * face + 2)
    scale = 1.0 / np.maximum(u * u + v * v, 1e-30)
    uu, uv, vv = u * u * scale, sense * u * v * scale, v * v * scale
    mixed = uv * excess[0], uv * excess[1]
    return (
        (te[0] + uu * excess[0], te[1] + uu * excess[1]),
        mixed,
        mixed,
        (te[0] + vv * excess[0], te[1] + vv * excess[1]),
    )


@inline
def _shadow(through: Matrix, passes: Lanes) -> Matrix:
    """1 − T, with the sign of u turned on the way in, where the leg points against the wave."""
    uu, uv, vu, vv = through
    return (
        (passes * uu[0] - 1.0, passes * uu[1]),
        (-passes * uv[0], -passes * uv[1]),
        (passes * vu[0], passes * vu[1]),
        (1.0 - passes * vv[0], -passes * vv[1]),
    )


@lean_kernel
def fill_terms(wedge: WedgeBundle, before: Lanes, after: Lanes, scale: Lanes, with_rates: bool) -> None:
    """The four terms for legs turned by the angles `before` and `after`, where `scale` is √(2kL).

    A term is −cot(ε/2n)·sin(|ε|/2)/2n times the transition function: the coefficient times √(1/L)·sin β, and ∓½ on its
    boundary. The side of the boundary is that of the arrays' origins, for which the geometrical paths are found; for a
    pair of radiators on the other side, the transition function then adds or removes that path.
    """
    opening = load(wedge.opening, 0)
    for i in range(4):
        margin = load(wedge.margins, i)
        sign = 2.0 * (margin >= 0.0) - 1.0
        margin = sign * (margin + (2.0 * (i & 1) - 1.0) * (after + (2.0 * (i >> 1) - 1.0) * before))
        size = np.maximum(np.maximum(margin, -margin), 1e-30)
        (cosine, sine), (half_cosine, half) = cos_sin(0.5 * size / opening), cos_sin(0.5 * size)
        ratio = 0.5 * half / (np.maximum(sine, 1e-40) * opening)
        # Only a radiator that lies far round the edge from its origin can come near the cotangent's next pole.
        weight = np.maximum(np.minimum(cosine * ratio, 0.5), -0.5)
        store(wedge.weights, i, -sign * weight)
        store(wedge.arguments, i, scale * half * (2.0 * (margin >= 0.0) - 1.0))
        if with_rates:
            change = (0.5 * cosine * half_cosine - ratio) / (2.0 * opening * np.maximum(sine, 1e-4))
            store_pair(wedge.rates, 2 * i, (np.maximum(change, -1.0) / scale, 0.5 * weight * half_cosine))
    for i in range(4):
        _put_term(wedge, i, load(wedge.arguments, i), 2 * i)


@lean_kernel
def fill_transitions(wedge: WedgeBundle, shortening: Lanes, stretch: Lanes, after: bool) -> None:
    """Add what double diffraction needs: the terms for a scale that is shortened by some factor, and the slopes.

    A slope is a term's derivative by the angle `after`, or else by that before the edge, divided by the scale. There
    is one set for the scale times `stretch`, and one for the shortened scale.
    """
    for i in range(4):
        x, (of_value, of_slope) = load(wedge.arguments, i), load_pair(wedge.rates, 2 * i)
        _put_term(wedge, i, x * shortening, 8 + 2 * i)
        sense = (1.0 - 2.0 * (i & 1)) * (1.0 if after else 2.0 * (i >> 1) - 1.0)
        for kind, factor in enumerate((stretch, shortening)):
            size, a, b = np.maximum(x, -x) * factor, sense * of_value / factor, sense * of_slope
            value = transition(size)
            slope = transition_slope(size, value)
            store_pair(wedge.slopes, 8 * kind + 2 * i, (a * value[0] + b * slope[0], a * value[1] + b * slope[1]))


@inline
def _put_term(wedge: WedgeBundle, term: int, argument: Lanes, row: int) -> None:
    (real, imag), weight = transition(argument), load(wedge.weights, term)
    store_pair(wedge.terms, row, (weight * real, weight * imag))
