import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipkm1

from hpcmimo.mom.elements import Elements
from hpcmimo.mom.statics import pair_moments


def triangle(*corners):
    return Elements(np.array([corners], float), np.zeros(1))


def segment(start, stop, radius):
    return Elements(np.array([[start, stop, stop]], float), np.array([radius]))


def self_integral(element):
    """∫∫ 1/R over one triangle, in the closed form of Eibert and Hansen."""
    corners = element.corners[0]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    return 4 * area(element) ** 2 / 3 * np.sum(np.log(sides.sum() / (sides.sum() - 2 * sides)) / sides)


def area(element):
    a, b, c = element.corners[0]
    return np.linalg.norm(np.cross(b - a, c - a)) / 2


def plain_moments(first, second, order):
    """The NumPy twin: a product of Gauss rules, collapsed onto each triangle."""

    def rule(element, count):
        x, w = np.polynomial.legendre.leggauss(count)
        x, w = (x + 1) / 2, w / 2
        if element.radius[0]:
            return np.c_[1 - x, x, 0 * x], w
        u, v = np.repeat(x, count), np.tile(x, count)
        return np.c_[1 - u, u * (1 - v), u * v], 2 * u * np.outer(w, w).ravel()

    (a, wa), (b, wb) = rule(first, order), rule(second, order + 1)
    squared = (((a @ first.corners[0])[:, None] - b @ second.corners[0]) ** 2).sum(axis=-1)
    return (a.T * wa) @ (squared + first.radius**2 + second.radius**2) ** -0.5 @ (b.T * wb).T


@pytest.mark.parametrize("apex", [(0.5, 0.87, 0), (0, 0.3, 0.4), (1, 0.002, 0), (0.4, 0.01, 0)])
def test_a_triangle_with_itself_matches_the_closed_form(apex):
    one = triangle((0, 0, 0), (1, 0, 0), apex)
    assert pair_moments(one, one).sum() * area(one) ** 2 == pytest.approx(self_integral(one), rel=2e-5)


@pytest.mark.parametrize("height", [1.0, 0.01])
def test_neighbours_make_up_the_triangle_that_they_halve(height):
    a, b, c, middle = (0, 0, 0), (1, 0, 0), (0.2, height, 0), (0.6, 0, 0)
    left, right = triangle(a, middle, c), triangle(b, c, middle)
    mutual = (self_integral(triangle(a, b, c)) - self_integral(left) - self_integral(right)) / 2
    assert pair_moments(left, right).sum() * area(left) * area(right) == pytest.approx(mutual, rel=2e-5)


@pytest.mark.parametrize(
    "other",
    [
        triangle((0.2, 0.1, 0.15), (1, 0.4, 0.2), (0.1, 0.9, 0.15)),
        triangle((1.2, 0, 0), (2, 0, 0), (0.5, 1.2, 0)),
        triangle((-1, 0, 0.5), (0, 0, 0), (-0.5, -1, 0)),
        triangle((0.5, -0.3, 1), (0, 0, 0), (1, 0, 0)),
        segment((0.3, 0.3, 0), (0.4, 0.3, 1), 0.1),
    ],
    ids=["above", "beside", "common corner", "fold", "wire on it"],
)
def test_every_moment_matches_plain_quadrature(other):
    base = triangle((0, 0, 0), (1, 0, 0), (0.1, 1, 0))
    coarse, wanted = plain_moments(other, base, 20), plain_moments(other, base, 41)
    # Along a common side the plain rule's error falls only as 1/(n + 1)², which is extrapolated away.
    wanted += (wanted - coarse) / 3
    assert abs(pair_moments(other, base)[0] - wanted).max() < 1e-5 * wanted.sum()


@pytest.mark.parametrize("radius", [1e-5, 0.05, 3.0])
def test_a_tube_with_itself_matches_the_elliptic_kernel(radius):
    def kernel(z):
        squared = z * z + 4 * radius**2
        return 2 / math.pi * ellipkm1(z * z / squared) / math.sqrt(squared)

    # The overlaps of 1 with 1, and of t with t, at a distance z, over a logarithmic scale.
    def mean(overlap):
        return quad(lambda s: overlap(math.exp(s)) * kernel(math.exp(s)) * math.exp(s), -35, 0, limit=200)[0]

    tube = segment((0, 0, 0), (0, 1, 0), radius)
    moments = pair_moments(tube, tube)[0]
    assert moments.sum() == pytest.approx(mean(lambda z: 2 * (1 - z)), rel=2e-5)
    assert moments[1, 1] == pytest.approx(mean(lambda z: (1 - z) ** 2 * (2 + z) / 3), rel=2e-5)
