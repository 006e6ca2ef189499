"""The length and the dyad of a diffracted path between two radiators.

A radiator is given by its offset from its array's origin in the arriving leg's axes. The path between two radiators is
solved anew for them, so the wavefront is curved across both arrays, and a shadow boundary may run through one.
"""

from typing import TypeAlias

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes
from hpcmimo.constants import Real
from hpcmimo.rays.fields.bundle import (
    Bundle,
    Pair,
    add_matrix_product,
    add_scaled,
    load,
    load_matrix,
    load_pair,
    no_matrix,
    store_matrix,
    times,
    zeros,
)
from hpcmimo.rays.fields.utd.wedge import WedgeBundle, fill_terms, fill_transitions

Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]


@inline
def about_edge(length: Lanes, cosine: Lanes, sine: Lanes, offset: Triple) -> Triple:
    """A radiator along the edge from the point of diffraction, its distance from the edge, and its turn about it."""
    ahead = length + offset[2]
    radius, angle = _polar(ahead * sine - offset[1] * cosine, offset[0])
    return ahead * cosine + offset[1] * sine, radius, angle


@inline
def _polar(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """The arctangent is summed at a quarter of the angle: to 1e-7 within a radian, and bounded beyond."""
    radius = np.sqrt(x * x + y * y)
    x = x + radius
    t = y / np.maximum(x + np.sqrt(x * x + y * y), 1e-30)
    q = t * t
    return radius, 4.0 * t * (1.0 - q * (1 / 3 - q * (1 / 5 - q * (1 / 7 - q * (1 / 9)))))


@lean_kernel
def once(wedge: WedgeBundle, source: Triple, target: Triple, wavenumber: float, out: Real) -> Lanes:
    """Write the dyad of one diffraction between two radiators, times their distance, and return that distance."""
    across, along = source[1] + target[1], target[0] - source[0]
    length = np.maximum(np.sqrt(across * across + along * along), 1e-30)
    fill_terms(wedge, source[2], target[2], np.sqrt(2 * wavenumber * source[1] * target[1] / length), False)
    total = no_matrix()
    for i in range(4):
        total = add_scaled(total, load_pair(wedge.terms, 2 * i), load_matrix(wedge.dyads, 8 * i))
    store_matrix(out, 0, total)
    return length


@lean_kernel
def twice(
    first: WedgeBundle, span: Lanes, second: WedgeBundle, source: Triple, target: Triple, wavenumber: float, out: Real
) -> Lanes:
    """The same for two diffractions, `span` apart. The first wedge's dyads include the leg between them.

    It is the product of two UTD coefficients, with the spreading between skew edges. Such a product is not uniform
    where both edges are near a boundary (Albani, IEEE Trans. AP 53, 2005, gives a coefficient that is). So of each pair
    of terms, the one nearer to its boundary takes the distance parameter L of its edge's two neighbours, and the other
    that of the whole path. This keeps the field reciprocal, and continuous with single diffraction at either edge's
    boundaries.

    Each pair also has a term for slope diffraction: the product of the derivatives by the angles of the middle leg.
    It carries the polarisation that vanishes along a face. Its distance parameters are chosen to make it exact where
    both edges lie on their boundaries, and where either is far from its own (Vogler, Radio Sci. 17, 1982).
    """
    cosines, sines = (load(first.cosine, 0), load(second.cosine, 0)), (load(first.sine, 0), load(second.sine, 0))
    twist = load(second.rotation, 3)
    one, two, length = _slide(source, target, span, cosines, cosines[0] * cosines[1] + sines[0] * sines[1] * twist)
    near, far = _hypot(source[1], source[0] - one), _hypot(target[1], target[0] - two)
    middle = np.maximum(length - near - far, 1e-30)
    shortening = np.sqrt(
        (middle * length + near * far * np.maximum(1.0 - twist * twist, 0.0)) / ((near + middle) * (middle + far))
    )
    # The correlation between the two edges' offsets from the ray, in the paraxial integral over both apertures.
    correlation = load(second.rotation, 0) * np.sqrt(near * far / ((near + middle) * (middle + far)))
    size = np.maximum(np.maximum(correlation, -correlation), 1e-9)
    growth, scale = _polar(shortening, size)[1] / size, 2 * wavenumber / length  # the first is arcsin(w)/w
    turn = _polar(span * sines[0], two * sines[1] * load(second.rotation, 2))[1]
    fill_terms(first, source[2], turn, source[1] * np.sqrt(scale * (middle + far) / near), True)
    turn = _polar(span * sines[1], one * sines[0] * load(second.rotation, 1))[1]
    fill_terms(second, turn, target[2], target[1] * np.sqrt(scale * (middle + near) / far), True)
    for wedge, after in ((first, True), (second, False)):
        fill_transitions(wedge, shortening, np.sqrt(growth * shortening), after)
    # Along a face, the field that arrives already holds its own reflection.
    share, total = 1.0 - 0.5 * load(second.skims, 0), no_matrix()
    for j in range(4):
        inner, later = no_matrix(), load(second.arguments, j)
        for i in range(4):
            earlier = load(first.arguments, i)
            nearer, weight = later * later >= earlier * earlier, 2.0 * growth * correlation
            term = _product(first.terms, i, second.terms, j, nearer)
            slope = _product(first.slopes, i, second.slopes, j, nearer)
            factor = share * (term[0] + weight * slope[1]), share * (term[1] - weight * slope[0])
            inner = add_scaled(inner, factor, load_matrix(first.dyads, 8 * i))
        total = add_matrix_product(total, load_matrix(second.dyads, 8 * j), inner)
    store_matrix(out, 0, total)
    return length


@inline
def _product(first: Real, i: int, second: Real, j: int, nearer: Lanes) -> Pair:
    """Of one number of each edge. That of the first is the shortened one where `nearer` is 1, and else the second's."""
    a = times(load_pair(first, 8 + 2 * i), load_pair(second, 2 * j))
    b = times(load_pair(first, 2 * i), load_pair(second, 8 + 2 * j))
    return b[0] + nearer * (a[0] - b[0]), b[1] + nearer * (a[1] - b[1])


@lean_kernel
def include_middle(first: WedgeBundle, leg: Bundle, second: WedgeBundle) -> None:
    """Carry the first wedge's dyads along the middle leg, and into the second wedge's axes."""
    rows, zero = second.rotation, zeros()
    rotation = (load(rows, 0), zero), (load(rows, 1), zero), (load(rows, 2), zero), (load(rows, 3), zero)
    carried = add_matrix_product(no_matrix(), rotation, load_matrix(leg.dyads, 0))
    for i in range(4):
        store_matrix(first.dyads, 8 * i, add_matrix_product(no_matrix(), carried, load_matrix(first.dyads, 8 * i)))


@inline
def _hypot(a: Lanes, b: Lanes) -> Lanes:
    return np.sqrt(a * a + b * b + 1e-40)


@inline
def _slide(source: Triple, target: Triple, span: Lanes, cosines: tuple[Lanes, Lanes], skew: Lanes) -> Triple:
    """How far the two points of diffraction slide along their edges, and the length then.

    Newton's steps start from the origins' path. One that does not shorten the path is halved and tried again.
    """
    one, two, best, step_one, step_two = zeros(), zeros(), zeros() + 1e30, zeros(), zeros()
    for _ in range(5):
        a, b = one + step_one, two + step_two
        near, far = _hypot(source[1], a - source[0]), _hypot(target[1], b - target[0])
        pull_one, pull_two = a - b * skew - span * cosines[0], b - a * skew + span * cosines[1]
        middle = np.sqrt(
            np.maximum(span * span + a * (pull_one - span * cosines[0]) + b * (pull_two + span * cosines[1]), 1e-40)
        )
        length = near + middle + far
        better = best >= length
        one, two, best = one + better * step_one, two + better * step_two, np.minimum(best, length)
        near, middle, far = 1.0 / near, 1.0 / middle, 1.0 / far
        pull_one, pull_two = pull_one * middle, pull_two * middle
        slope_one, slope_two = (a - source[0]) * near + pull_one, (b - target[0]) * far + pull_two
        bend_one = source[1] * source[1] * near * near * near + (1.0 - pull_one * pull_one) * middle
        bend_two = target[1] * target[1] * far * far * far + (1.0 - pull_two * pull_two) * middle
        mixed = -(skew + pull_one * pull_two) * middle
        scale = better / np.maximum(bend_one * bend_two - mixed * mixed, 1e-20)
        step_one = scale * (mixed * slope_two - bend_two * slope_one) + 0.5 * (1.0 - better) * step_one
        step_two = scale * (mixed * slope_one - bend_one * slope_two) + 0.5 * (1.0 - better) * step_two
    return one, two, best
