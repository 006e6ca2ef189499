"""The singular part 1/R of the Green's function, integrated between elements that are close to each other.

It does not depend on frequency, so a sweep computes it once. The inner integral is in closed form (Wilton et al.,
IEEE Trans. AP 32, 1984) and the outer one is adaptive, so slivers, thin gaps and thick wires need no special case.
Between wires of radii a and b, R² = d² + a² + b² − 2ab cos φ is averaged over φ: the exact kernel of coaxial tubes.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.constants import Index, Real
from hpcmimo.mom.elements import RULE_POINTS, RULE_WEIGHTS, Elements
from hpcmimo.mom.space import dot, norm, touching_balls, unit

# Elements are near within this many of their own sizes, and of their wire radii. The odd value keeps the cells of
# a regular mesh off the threshold, where rounding would decide.
_NEAR_SIZES, _NEAR_RADII = 1.73, 5
_DEEPEST, _RING_POINTS = 30, 10
# The change, as a share of a pair's mean 1/R, at which the halving of a segment and of a triangle stops.
_TOLERANCE = np.array([2e-6, 1e-5])


def _outer_rules() -> Real:
    """(kind, point, 4) barycentric coordinates and weights: Gauss's six points, and the triangle's six of degree 4."""
    x, w = np.polynomial.legendre.leggauss(6)
    orbits = [(0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322)]
    triangle = np.vstack([np.c_[a + (1 - 3 * a) * np.eye(3), np.full(3, weight)] for a, weight in orbits])
    return np.array([np.c_[(1 - x) / 2, (1 + x) / 2, np.zeros(6), w / 2], triangle])


def _ring_rule() -> Real:
    """Rows of 4 sin²(φ/2) and a weight: those that crowd towards the logarithm at φ = 0, then two for use far off."""
    x, w = np.polynomial.legendre.leggauss(_RING_POINTS)
    u = (1 + x) / 2
    angles = np.pi * np.r_[u**3, 0.25, 0.75]
    return np.c_[4 * np.sin(angles / 2) ** 2, np.r_[1.5 * u**2 * w, 0.5, 0.5]]


_OUTER, _RING = _outer_rules(), _ring_rule()
# From moments against the barycentric coordinates to values at the quadrature points that have the same moments.
_TO_POINTS = RULE_POINTS @ np.linalg.pinv(np.einsum("kpa,kp,kpb->kab", RULE_POINTS, RULE_WEIGHTS, RULE_POINTS))


@dataclass(frozen=True, eq=False)
class NearField:
    """For pairs of near elements, the values that make the three-point rules integrate 1/R exactly."""

    start: Index  # (elements + 1,) where the pairs of each test element begin
    source: Index  # (pairs,) rising for each test element
    values: Real  # (pairs, test point, source point) in 1/m

    def between(self, tested: Index, sources: Index) -> "NearField":
        """The pairs of two sorted sets of elements, which are numbered by their places in those sets."""
        counts = self.start[tested + 1] - self.start[tested]
        start = np.r_[0, np.cumsum(counts)]
        pairs = np.arange(start[-1]) + np.repeat(self.start[tested] - start[:-1], counts)
        place = np.searchsorted(sources, self.source[pairs])
        kept = np.flatnonzero(sources.take(place, mode="clip") == self.source[pairs])
        return NearField(np.asarray(np.searchsorted(kept, start)), place[kept], self.values[pairs[kept]])


def near_balls(elements: Elements) -> tuple[Real, Real]:
    """Centres (e, 3) and radii (e,). Two elements are near if their balls meet."""
    centres, sizes = elements.bounds()
    return centres, _NEAR_SIZES * sizes + _NEAR_RADII * elements.radius


def near_field(elements: Elements, tested: Index) -> NearField:
    """The near pairs of the sorted `tested` elements. A pair's values are the same whichever of the two is tested."""
    (centres, reach), sizes = near_balls(elements), elements.bounds()[1]
    test, source = touching_balls(centres[tested], reach[tested], centres, reach)
    test = tested[test]
    # The closed form goes to the triangle, or else to the larger element.
    rank = np.argsort(np.lexsort((np.round(np.log(sizes), 6), elements.kind)))
    swapped = rank[test] > rank[source]
    keys = np.where(swapped, source * len(elements) + test, test * len(elements) + source)
    pairs, pair = np.unique(keys, return_inverse=True)
    outer, inner = np.divmod(pairs, len(elements))
    values = np.empty((len(pairs), 3, 3))
    for rows in np.array_split(np.arange(len(pairs)), 1 + len(pairs) // 2**13):
        a, b = elements[outer[rows]], elements[inner[rows]]
        values[rows] = _TO_POINTS[a.kind] @ pair_moments(a, b) @ _TO_POINTS[b.kind].transpose(0, 2, 1)
    own = outer == inner
    values[own] = (values[own] + values[own].transpose(0, 2, 1)) / 2
    values = values[pair]
    values[swapped] = values[swapped].transpose(0, 2, 1)
    return NearField(np.searchsorted(test, np.arange(len(elements) + 1)), source, values)


def pair_moments(outer: Elements, inner: Elements) -> Real:
    """The means (n, 3, 3) of λᵢ(r) λⱼ(r′)/R over pairs of elements, λ being their barycentric coordinates."""
    shared = (outer.corners[:, :, None] == inner.corners[:, None]).all(axis=-1).reshape(-1, 9)
    touching = shared.any(axis=1) & (outer.radius == 0) & (inner.radius == 0)
    apart, meeting = np.flatnonzero(~touching), np.flatnonzero(touching)
    moments = np.empty((len(outer), 3, 3))
    moments[apart] = _integrate(outer[apart], outer.kind[apart], inner[apart])
    moments[meeting] = _touching(outer[meeting], inner[meeting], *np.divmod(shared[meeting].argmax(axis=1), 3))
    return moments


def _touching(a: Elements, b: Elements, corner_a: Index, corner_b: Index) -> Real:
    """Triangles with a common corner.

    About that corner, 1 and the other two barycentric coordinates are homogeneous, and so is 1/R. Euler's theorem
    then turns the integral over both triangles into two along the sides opposite the corner.
    """
    rows = np.arange(len(a))[:, None]
    order_a, order_b = (corner_a[:, None] + np.arange(3)) % 3, (corner_b[:, None] + np.arange(3)) % 3
    a, b = Elements(a.corners[rows, order_a], a.radius), Elements(b.corners[rows, order_b], b.radius)
    homogeneous = np.array([[1.0, 1, 1], [0, 1, 0], [0, 0, 1]])

    def along_side(outer: Elements, inner: Elements) -> Real:
        side = Elements(outer.corners[:, [1, 2, 2]], outer.radius)
        return homogeneous @ np.roll(_integrate(side, np.zeros(len(a), int), inner), 1, axis=1) @ homogeneous.T

    degrees = np.add.outer([0, 1, 1], [0, 1, 1])
    back = np.linalg.inv(homogeneous)
    turned = back @ (2 * (along_side(a, b) + along_side(b, a).transpose(0, 2, 1)) / (3 + degrees)) @ back.T
    moments = np.empty_like(turned)
    moments[rows[:, :, None], order_a[:, :, None], order_b[:, None]] = turned
    return moments


def _integrate(outer: Elements, kind: Index, inner: Elements) -> Real:
    """Work in the axes of the inner element, where its corners are (0, 0), (length, 0) and (x, y)."""
    first, second = inner.corners[:, 1] - inner.corners[:, 0], inner.corners[:, 2] - inner.corners[:, 0]
    along = unit(first)
    beside = np.where(inner.kind[:, None], second, np.eye(3)[abs(along).argmin(axis=1)])
    normal = unit(np.cross(along, beside))
    axes = np.stack([along, np.cross(normal, along), normal], axis=-1)
    shapes = np.c_[norm(first), dot(second, along), dot(second, axes[..., 1]), outer.radius, inner.radius]
    corners = (outer.corners - inner.corners[:, :1]) @ axes
    # Evenly divided wires and strips, and arrays of them, repeat the same few pairs.
    mantissa, exponent = np.frexp(shapes[:, :1])
    scaled = np.c_[np.ldexp(np.c_[corners.reshape(-1, 9), shapes[:, 1:3]], -exponent), mantissa]
    keys = np.ascontiguousarray(np.c_[np.rint(scaled * 2.0**36) + 0.0, exponent, shapes[:, 3:], kind])
    _, distinct, twin = np.unique(keys.view(f"V{8 * keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
    moments = np.zeros((len(distinct), 3, 3))
    stack, weights = np.empty((_DEEPEST + 3, 6, 3)), np.empty(_DEEPEST + 2)
    _adapt(corners[distinct], kind[distinct], shapes[distinct], stack, weights, moments)
    return moments[twin]


@inline
def _line(before: float, after: float, to_start: float, to_end: float, offset2: float) -> float:
    """∫ ds/R from s = `before` to `after` along a line at the distance √offset2, without cancellation."""
    low = to_start + before if before > 0 else offset2 / (to_start - before + 1e-300)
    high = to_end - after if after < 0 else offset2 / (to_end + after + 1e-300)
    return math.log(1 + 2 * (after - before) / (low + high + 1e-100))


@inline
def _segment_potentials(x: float, off2: float, length: float, a: float, b: float) -> tuple[float, float, float]:
    """The means of λⱼ/R over a tube of radius b, seen from a ring of radius a."""
    close = off2 + max(-x, x - length, 0.0) ** 2 < 16 * a * b
    plain = slope = 0.0
    for n in range(_RING_POINTS) if close else range(_RING_POINTS, _RING_POINTS + 2):
        offset2 = off2 + (a - b) ** 2 + a * b * _RING[n, 0]
        to_start, to_end = math.sqrt(x * x + offset2), math.sqrt((length - x) ** 2 + offset2)
        plain += _RING[n, 1] * _line(-x, length - x, to_start, to_end, offset2)
        slope += _RING[n, 1] * (length - 2 * x) / (to_start + to_end)
    second = (x * plain / length + slope) / length
    return plain / length - second, second, 0.0


@inline
def _side(
    x: float, y: float, dx: float, dy: float, z2: float, r0: float, r1: float
) -> tuple[float, float, float, float]:
    """One side's share of ∫ dS/R and of ∫ (x′, y′) dS/R, and twice the area that it spans with the origin."""
    length = math.sqrt(dx * dx + dy * dy)
    tx, ty = dx / length, dy / length
    before, inward = x * tx + y * ty, x * ty - y * tx
    offset2 = inward * inward + z2
    line = _line(before, before + length, r0, r1, offset2)
    push = 0.5 * (offset2 * line + (before + length) * r1 - before * r0)
    return inward * line, push * ty, -push * tx, inward * length


@inline
def _triangle_potentials(
    x: float, y: float, z2: float, length: float, cx: float, cy: float
) -> tuple[float, float, float]:
    """The means of λⱼ/R over a triangle, from the height √z2 above (x, y)."""
    x0, x1, x2, y0, y2 = -x, length - x, cx - x, -y, cy - y
    r0 = math.sqrt(x0 * x0 + y0 * y0 + z2)
    r1 = math.sqrt(x1 * x1 + y0 * y0 + z2)
    r2 = math.sqrt(x2 * x2 + y2 * y2 + z2)
    s0 = _side(x1, y0, cx - length, cy, z2, r1, r2)
    s1 = _side(x2, y2, -cx, -cy, z2, r2, r0)
    s2 = _side(x0, y0, length, 0.0, z2, r0, r1)
    plain, area2 = s0[0] + s1[0] + s2[0], length * cy
    if z2 > 1e-24 * area2:
        # The solid angle, after van Oosterom and Strackee.
        below = r0 * r1 * r2 + (x0 * x1 + y0 * y0 + z2) * r2 + (x1 * x2 + y0 * y2 + z2) * r0
        plain -= 2 * math.sqrt(z2) * math.atan2(area2 * math.sqrt(z2), below + (x0 * x2 + y0 * y2 + z2) * r1)
    mx, my = s0[1] + s1[1] + s2[1], s0[2] + s1[2] + s2[2]
    second, third = (s1[3] * plain + cy * mx - cx * my) / area2, (s2[3] * plain + length * my) / area2
    return 2 * (plain - second - third) / area2, 2 * second / area2, 2 * third / area2


@inline
def _apply_rule(corners: Real, kind: int, shape: Real, cell: Real, weight: float) -> None:
    """Into rows 3 to 5 of `cell`, the moments of the part of the outer element that rows 0 to 2 span.

    As a kernel of its own, it would add in another order in the process that compiles it than in those that load it.
    """
    length, cx, cy, a, b = shape[0], shape[1], shape[2], shape[3], shape[4]
    for i in range(3):
        cell[3 + i, 0] = cell[3 + i, 1] = cell[3 + i, 2] = 0.0
    for n in range(6):
        p, q, r = _OUTER[kind, n, 0], _OUTER[kind, n, 1], _OUTER[kind, n, 2]
        u = p * cell[0, 0] + q * cell[1, 0] + r * cell[2, 0]
        v = p * cell[0, 1] + q * cell[1, 1] + r * cell[2, 1]
        w = p * cell[0, 2] + q * cell[1, 2] + r * cell[2, 2]
        x = u * corners[0, 0] + v * corners[1, 0] + w * corners[2, 0]
        y = u * corners[0, 1] + v * corners[1, 1] + w * corners[2, 1]
        z = u * corners[0, 2] + v * corners[1, 2] + w * corners[2, 2]
        if b > 0:
            potentials = _segment_potentials(x, y * y + z * z, length, a, b)
        else:
            potentials = _triangle_potentials(x, y, z * z + a * a, length, cx, cy)
        for j in range(3):
            value = weight * _OUTER[kind, n, 3] * potentials[j]
            cell[3, j] += u * value
            cell[4, j] += v * value
            cell[5, j] += w * value


@inline
def _longest_side(corners: Real, cell: Real) -> int:
    """The corner at which the longest side of a cell begins."""
    best, longest = 0, 0.0
    for i in range(3):
        squared = 0.0
        for x in range(3):
            step = 0.0
            for c in range(3):
                step += (cell[(i + 1) % 3, c] - cell[i, c]) * corners[c, x]
            squared += step * step
        if squared > longest * 1.000001:
            best, longest = i, squared
    return best


@lean_kernel
def _adapt(corners: Real, kinds: Index, shapes: Real, stack: Real, weights: Real, moments: Real) -> None:
    """Halve the outer element until halving changes nothing that matters."""
    whole = stack[-1]
    for pair in range(len(kinds)):
        outer, kind, shape = corners[pair], kinds[pair], shapes[pair]
        for i in range(3):
            for j in range(3):
                stack[0, i, j] = i == j
        _apply_rule(outer, kind, shape, stack[0], 1.0)
        tolerance = 0.0
        for n in range(9):
            tolerance += _TOLERANCE[kind] * stack[0, 3 + n // 3, n % 3]
        top, weights[0] = 0, 1.0
        while top >= 0:
            first, second, half = stack[top], stack[top + 1], weights[top] / 2
            for i in range(6):
                for j in range(3):
                    whole[i, j] = second[i, j] = first[i, j]
            side = _longest_side(outer, whole) if kind else 0
            for j in range(3):
                first[side, j] = second[(side + 1) % 3, j] = (whole[side, j] + whole[(side + 1) % 3, j]) / 2
            _apply_rule(outer, kind, shape, first, half)
            _apply_rule(outer, kind, shape, second, half)
            change = 0.0
            for i in range(3, 6):
                for j in range(3):
                    change = max(change, abs(first[i, j] + second[i, j] - whole[i, j]))
            if change > tolerance and half > 0.5**_DEEPEST:
                weights[top] = weights[top + 1] = half
                top += 1
                continue
            for i in range(3):
                for j in range(3):
                    moments[pair, i, j] += first[3 + i, j] + second[3 + i, j]
            top -= 1
