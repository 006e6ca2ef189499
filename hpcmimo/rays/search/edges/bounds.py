"""Upper bounds on what a diffracted path can carry, so that a cutoff can drop it before it is walked.

A bound uses the larger of TE and TM over all the angles that a leg can have on its edge, and adds the magnitudes of
the four terms of the diffraction coefficient. Such a bound is strict, but it gets looser with each lossy reflection,
because no real field has the better polarisation at all of them. So it is lowered in two ways, and a few paths just
above the cutoff are lost. Each lossy wall is discounted a little. At floor and ceiling, a vertically polarised antenna
gets the TM coefficient, or a share of the TE coefficient for what the walls have turned. Neither applies to metal.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import Lanes
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, row
from hpcmimo.constants import Index, Real, wavenumber_at
from hpcmimo.rays.fields.dyads import tables_of
from hpcmimo.rays.paths import NO_FACE
from hpcmimo.rays.search.edges.edges import Edge
from hpcmimo.rays.search.fans.layout import Layout
from hpcmimo.rays.search.fans.legs import Leg, Legs
from hpcmimo.scene.materials import Interaction

DISCOUNT = 0.3  # on a wall that takes out one polarisation wholly; with 0 the bound is strict
_TURNED = 0.2  # the share of a vertical field that walls are taken to turn horizontal
_BINS = 64  # of the cosine of incidence
_AT_WALL, _TM, _EITHER = range(3)  # the rows of `_peaks`
_MARGIN = 1.002  # for what lies between samples


class Bounds(NamedTuple):
    """The scene at one frequency, for the legs of one antenna."""

    wavenumber: float
    peaks: Real  # (kinds of mirror, 3, _BINS) see `_peaks`
    panels: Table
    panel_kind: Index
    level_kind: Index
    transmission: float  # the most that any face lets through
    shadows: Real  # (edges,) the most by which the field changes at an edge's shadow boundary
    horizontal: float = 1.0  # the share of the antenna's field that may be polarised horizontally

    @classmethod
    def none(cls, layout: Layout, edges: Table) -> "Bounds":
        """For a search that drops nothing."""
        kinds, peaks = np.empty(0, np.int64), np.empty((0, 3, _BINS))
        return cls(1.0, peaks, layout.view.panels, kinds, kinds, 1.0, np.ones(len(edges)))

    def for_antenna(self, horizontal: float) -> "Bounds":
        return self._replace(horizontal=min(horizontal + _TURNED, 1.0) if DISCOUNT else 1.0)


def bounds_of(layout: Layout, edges: Table, frequency: float) -> Bounds:
    found = [_peaks(interaction, frequency, DISCOUNT) for interaction in layout.numbers]
    view, levels = layout.view, layout.levels
    kinds: dict[frozenset[int], int] = {}

    def kinds_of(ends: Index, faces: Table) -> Index:
        sets = (frozenset(part[:, :2].ravel().tolist()) for part in np.split(faces["choices"], ends)[:-1])
        return np.array([kinds.setdefault(members, len(kinds)) for members in sets], np.int64)

    mirrors = kinds_of(view.panels["last_band"], view.bands), kinds_of(levels.rows["last_face"], levels.faces)
    peaks = np.array([np.max([found[i][0] for i in members], axis=0) for members in kinds]).reshape(-1, 3, _BINS)
    through = [found[i][0].max() * (interaction.kind == "transmission") for interaction, i in layout.numbers.items()]
    # The last two entries serve NO_FACE and OPAQUE.
    passing, changes = np.array([*through, 1, 0]), np.array([*(change for _, change in found), 1, 1])
    first, last = edges["faces"][:, 2:].T
    shadows = np.where(last == NO_FACE, np.maximum(changes[first], 1), 1 + passing[first] * passing[last])
    return Bounds(wavenumber_at(frequency), peaks, view.panels, *mirrors, min(float(max(through)), 1.0), shadows)


@functools.lru_cache(maxsize=512)
def _peaks(interaction: Interaction, frequency: float, discount: float) -> tuple[Real, float]:
    """The largest magnitudes in each bin: at a wall, of TM, and of either; and the largest distance from one."""
    pieces = len(tables_of([interaction], frequency)[0])
    cosines = (np.arange(_BINS)[:, None] + np.linspace(0, 1, max(16, pieces // 8)) ** 2) / _BINS
    factors = interaction.coefficient(frequency, cosines)
    larger, smaller = abs(factors).max(axis=0), abs(factors).min(axis=0)
    peaks = np.max([larger * (1 - discount * (1 - smaller)), abs(factors[1]), larger], axis=2)
    return _MARGIN * peaks, _MARGIN * float(abs(1 - factors).max())


@inline
def strength(bounds: Bounds, legs: Legs, leg: Leg, first: Vector, last: Vector, blur: float) -> float:
    """The most of a field that gets along a leg whose unfolding is within `blur` of a vector from `first` to `last`."""
    change = minus(last, first)
    closest = moved(first, min(max(-dot(first, change) / dot(change, change), 0.0), 1.0), change)
    shortest, longest = dot(closest, closest), max(dot(first, first), dot(last, last))
    scales = _BINS / (math.sqrt(longest) + blur), _BINS / max(math.sqrt(shortest) - blur, 1e-15)
    total, chain = 1.0, legs.chains[leg.chain]
    for _ in range(leg.transmissions):
        total *= bounds.transmission
    while chain.parent >= 0:
        normal = bounds.panels[chain.panel].line[0], bounds.panels[chain.panel].line[1], 0.0
        unfolded = dot(row(chain.unfolding, 0), normal), dot(row(chain.unfolding, 1), normal), 0.0
        low, high = _bins(dot(unfolded, first), dot(unfolded, last), scales, blur)
        total *= _peak(bounds, bounds.panel_kind[chain.panel], _AT_WALL, low, high)
        chain = legs.chains[chain.parent]
    (low, high), vertical, horizontal = _bins(first[2], last[2], scales, blur), 1.0, bounds.horizontal
    while leg.parent >= 0:
        kind, leg = bounds.level_kind[leg.level], legs.rows[leg.parent]
        vertical *= _peak(bounds, kind, _TM, low, high)
        horizontal *= _peak(bounds, kind, _EITHER, low, high)
    return total * max(vertical, horizontal)


@inline
def _peak(bounds: Bounds, kind: int, which: int, low: int, high: int) -> float:
    most = 0.0
    for i in range(np.uint64(low), np.uint64(high + 1)):
        most = max(most, bounds.peaks[kind, which, i])
    return most


@inline
def _bins(first: float, last: float, scales: tuple[float, float], blur: float) -> tuple[int, int]:
    least = max(min(abs(first), abs(last)) - blur, 0.0) if first * last > 0 else 0.0
    return int(min(least * scales[0], _BINS - 1)), int(min((max(abs(first), abs(last)) + blur) * scales[1], _BINS - 1))


@inline
def diffraction_bound(bounds: Bounds, edge: Edge, before: Lanes, after: float, width: Lanes, blur: float) -> Lanes:
    """The most that an edge passes on of the field over the whole length, for numbers or for lanes.

    A term is at most ½. Since |F| ≤ 1, it is also at most `width`·cot(ε/2n)/2n at an angle ε from its boundary, where
    `width` is 1/√(2πkL). The angle `after` may be off by `blur`.
    """
    whole = 2 * math.pi * edge.opening
    one, other = math.pi - after, math.pi + after
    incident = _term(one + before, whole, width, blur) + _term(other - before, whole, width, blur)
    mirrored = _term(one - before, whole, width, blur) + _term(other - whole + before, whole, width, blur)
    return _MARGIN * (bounds.shadows[edge.number] * incident + mirrored)


@inline
def _term(angle: Lanes, whole: float, width: Lanes, blur: float) -> Lanes:
    """By cot y ≤ 1/y − y/3. The angle is made smaller by more than single precision can lose."""
    angle = np.maximum(angle, -angle)
    angle = np.maximum(np.minimum(angle, whole - angle) - (blur + 5e-6), 1e-20)
    return np.minimum(width * (1.0 / angle - (math.pi / whole) ** 2 / 3 * angle), 0.5)
