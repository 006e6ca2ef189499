"""Real spherical harmonics, in which far-field patterns are kept.

Harmonic l² + l + m has degree l and order m; it goes with cos mφ for m ≥ 0 and with sin |m|φ for m < 0.
Each has a mean square of one over the sphere.
"""

import functools
import math

import numpy as np

from hpcmimo.constants import Real


@functools.cache
def recurrence(degree: int) -> Real:
    """Factors (degree + 1, degree + 1, 2) that build the harmonics of a unit vector (x, y, z).

    With a, b = factors[l, m], and Y standing for the cosine harmonic plus j times the sine harmonic:
    Y[m, m] = a (x + jy) Y[m−1, m−1], and Y[l, m] = a z Y[l−1, m] − b Y[l−2, m].
    """
    factors = np.zeros((degree + 1, degree + 1, 2))
    for m in range(degree + 1):
        factors[m, m, 0] = math.sqrt((2 * m + 1) / (2 * m) if m > 1 else 2 * m + 1)
        for n in range(m + 1, degree + 1):
            factors[n, m, 0] = math.sqrt((4 * n * n - 1) / (n * n - m * m))
            factors[n, m, 1] = factors[n, m, 0] / factors[n - 1, m, 0] if n > m + 1 else 0.0
    return factors


def harmonics(directions: Real, degree: int) -> Real:
    """All ((degree + 1)², n) harmonics of (n, 3) unit vectors."""
    x, y, z = directions.T
    factors = recurrence(degree)
    values = np.empty(((degree + 1) ** 2, len(directions)))
    values[0] = 1
    for n in range(1, degree + 1):
        # The orders that the last degree had follow from the two before; the highest two are new.
        row, last, before = (values[d * d : (d + 1) ** 2] for d in (n, n - 1, max(n - 2, 0)))
        a, b = factors[n, abs(np.arange(1 - n, n))].T[:, :, None]
        np.multiply(a * z, last, out=row[1:-1])
        row[2:-2] -= b[1:-1] * before
        sine, cosine = last[0] * (n > 1), last[-1]
        row[0], row[-1] = factors[n, n, 0] * (x * sine + y * cosine), factors[n, n, 0] * (x * cosine - y * sine)
    return values


def sphere_rule(degree: int) -> tuple[Real, Real]:
    """Directions (n, 3) and weights (n,), summing to one, that average products of two patterns of `degree` exactly."""
    z, weights = np.polynomial.legendre.leggauss(degree + 1)
    azimuth = np.arange(2 * degree + 2) * (math.pi / (degree + 1))
    ring = np.sqrt(1 - z * z)[:, None]
    directions = np.stack(np.broadcast_arrays(ring * np.cos(azimuth), ring * np.sin(azimuth), z[:, None]), axis=-1)
    return directions.reshape(-1, 3), np.repeat(weights / (2 * len(azimuth)), len(azimuth))


def degree_for(electrical_radius: float, tolerance: float = 1e-8) -> int:
    """The degree that holds the pattern of any currents within k·r of their centre, from the bound on j_l(kr)."""
    degree, log_term = 0, 0.0
    while electrical_radius > 0 and (degree < electrical_radius or log_term > math.log(tolerance)):
        degree += 1
        log_term += math.log(electrical_radius / (2 * degree + 1))
    return degree
