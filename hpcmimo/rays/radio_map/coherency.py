"""What the mean gain needs of an array: its coherency matrix in each direction, averaged over its ports.

With E the far field of a terminated port along θ and φ, the matrix is the mean of E Eᴴ. A path with the dyad D then has
‖H‖²/MN in proportion to Σ (D C_tx Dᴴ)_ij (C_rx)_ij, however many ports the arrays have.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import Lanes, lane
from hpcmimo.compiled.vectors import Vector
from hpcmimo.constants import ETA_0, Index, Real
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.radio_map.chance import squared
from hpcmimo.rays.radio_map.ray import Dyad, entries, load_four

Coherency: TypeAlias = Lanes  # four: the entries θθ and φφ, and the real and the imaginary part of θφ
_QUARTER = 48  # steps of a table in a right angle
_AT_ONCE = 2048  # directions


class Links(NamedTuple):
    """Pairs of arrays that share their rays. Each table is scaled to a mean gain of one."""

    tx: np.ndarray  # (arrays, polar angles, azimuths, 4), as is the next
    rx: np.ndarray
    pairs: Index  # (links, 2) into the two
    scale: Real  # (links,) m²: ‖H‖²/MN at a distance r in free space is scale/r², times the tables' values
    nearest: float  # m; a far field grows no further within λ/2π of its source


def links_of(tx: Sequence[Terminated], rx: Sequence[Terminated], pairs: Sequence[tuple[int, int]]) -> Links:
    (sent, sent_means), (received, received_means) = (
        map(np.array, zip(*map(_table, x), strict=True)) for x in (tx, rx)
    )
    chosen, wavenumber = np.array(pairs, np.int64), tx[0].array.wavenumber
    scale = (wavenumber * ETA_0 / (2 * math.pi)) ** 2 * sent_means[chosen[:, 0]] * received_means[chosen[:, 1]]
    return Links(sent, received, chosen, scale, 1 / wavenumber)


def isotropic_links(wavenumber: float) -> Links:
    """One link between two antennas that favour no direction and no polarisation."""
    table = np.tile(np.array([0.5, 0.5, 0, 0], np.float32), (1, 2 * _QUARTER + 1, 4 * _QUARTER + 1, 1))
    return Links(table, table, np.zeros((1, 2), np.int64), np.array([0.5 / wavenumber**2]), 1 / wavenumber)


def polar_frames(polar: Real, azimuth: Real) -> Real:
    """(3, 3, ...): the unit vectors of θ, φ and r at these angles."""
    sine, cosine, x, y = np.sin(polar), np.cos(polar), np.cos(azimuth), np.sin(azimuth)
    return np.array([[cosine * x, cosine * y, -sine], [-y, x, 0 * x], [sine * x, sine * y, cosine]])


def _table(end: Terminated) -> tuple[np.ndarray, float]:
    """The table, and the mean over the sphere that was taken out of it."""
    polar, azimuth = np.meshgrid(*(_angles(quarters) for quarters in (2, 4)), indexing="ij")
    axes, parts = polar_frames(polar.ravel(), azimuth.ravel()).T, []
    for some in np.array_split(axes, len(axes) // _AT_ONCE):
        moment = np.tensordot(end.currents_per_wave.T, end.array.moment(some[..., 2]), 1)
        u, v = (np.einsum("pnx,nx->pn", moment, some[..., i]) for i in range(2))
        cross = u * v.conj()
        parts.append(np.mean([abs(u) ** 2, abs(v) ** 2, cross.real, cross.imag], axis=1).T)
    table = np.concatenate(parts).reshape(*polar.shape, 4)
    areas = np.sin(polar) * np.gradient(polar, axis=0) * np.gradient(azimuth, axis=1)
    mean = float(np.average(table[..., 0] + table[..., 1], weights=areas))
    return (table / (mean or 1)).astype(np.float32), mean


def _angles(quarters: int) -> Real:
    """The angles at which `_turned` is a whole number."""
    whole, part = np.divmod(np.arange(quarters * _QUARTER + 1) / _QUARTER, 1)
    return whole * (math.pi / 2) + np.arctan2(part, 1 - part)


@inline
def _turned(x: float, y: float) -> float:
    """A cheap measure of the angle of (x, y), which rises by _QUARTER in each right angle."""
    share = x / (abs(x) + abs(y) + 1e-300)
    return (1 - share if y >= 0 else 3 + share) * (_QUARTER * (1 - 1e-12))


@inline
def coherency_at(tables: np.ndarray, array: int, direction: Vector) -> Coherency:
    """An array's matrix towards a direction, by bilinear interpolation."""
    x, y, z = direction
    polar, azimuth = _turned(z, math.sqrt(x * x + y * y)), _turned(x + 1e-30, y)
    i, j, (_, rows, columns, _) = int(polar), int(azimuth), tables.shape
    first, down, along = (array * rows + i) * columns + j, polar - i, azimuth - j
    upper = (1 - along) * load_four(tables, first) + along * load_four(tables, first + 1)
    lower = (1 - along) * load_four(tables, first + columns) + along * load_four(tables, first + columns + 1)
    return (1 - down) * upper + down * lower


@inline
def entries_of(matrix: Coherency) -> tuple[float, float, complex]:
    return float(lane(matrix, 0)), float(lane(matrix, 1)), complex(float(lane(matrix, 2)), float(lane(matrix, 3)))


@inline
def link_gain(sent: Coherency, dyad: Dyad, received: Coherency) -> float:
    """Σ (D C_tx Dᴴ)_ij (C_rx)_ij."""
    (a, b), (c, d), (uu, vv, uv) = entries(dyad[0]), entries(dyad[1]), entries_of(sent)
    first = uu * squared(a) + vv * squared(b) + 2 * (a * uv * b.conjugate()).real
    second = uu * squared(c) + vv * squared(d) + 2 * (c * uv * d.conjugate()).real
    mixed = (uu * a + b * uv.conjugate()) * c.conjugate() + (vv * b + a * uv) * d.conjugate()
    uu, vv, uv = entries_of(received)
    return max(first * uu + second * vv + 2 * (mixed * uv).real, 0.0)
