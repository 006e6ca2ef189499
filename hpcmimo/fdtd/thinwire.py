"""The thin-wire model: a transmission line that drives the grid and is driven by it.

It follows Holland and Simpson (IEEE Trans. EMC 23, 1981), with the symmetric coupling of Edelvik (IEEE Trans. EMC 45,
2003) and the charge-conserving weights of Guiffaut, Reineix and Pecqueux (IEEE Trans. AP 60, 2012).

Each segment's current is spread over the edges round it so that charge is conserved, and feels E through the same
weights, which keeps the scheme reciprocal and passive. The grid then holds the field of a blurred wire. What the real
wire has beyond that is short-ranged and static, and becomes the line's inductance and elastance: the thin-wire
integral of 1/4πR less the same sum over the lattice's own Green function. Radius, ends, bends and the place in
the cell all follow from that difference, with no fitted constant.

Lengths are in cells, inductances in μ0·cell, elastances in 1/(ε0·cell) and resistances in η0.
"""

import functools
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import ive

from hpcmimo.constants import ETA_0, Complex, Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.grid import YeeGrid
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.surroundings import surroundings
from hpcmimo.fdtd.wires import Strand, WireNetwork

_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))
_REACH = 4.0  # along the wire, beyond which the two Green functions agree
_TABLE = 24
_THINNEST = 0.75  # block that a wire may run inside
_LEAST = 0.1  # share of its inductance and elastance that a line keeps beside a block

Arm = tuple[int, int]  # a segment, and which of its ends


@dataclass(frozen=True, eq=False)
class Line:
    """Segment s carries a current from node ends[s, 0] to node ends[s, 1]."""

    ends: Index  # (segments, 2)
    boxes: Index  # (segments, 2, 3) the lowest and highest grid node that each touches
    edges: Index  # keys of the E components that any segment touches
    weights: csr_array  # (segments, edges)
    inductance: Real  # (segments,)
    resistance: Real
    permittivity: Complex  # relative, round each segment
    elastance: Real  # (nodes,) zero where grounded
    leakage: Real  # (nodes,) the rate at which charge drains into a lossy dielectric
    unresolved: np.ndarray  # (segments,) whether the line cannot make up for what the grid does beside a block


@functools.cache
def lattice_green() -> Real:
    """The potential (n, n, n) of a unit charge under the seven-point Laplacian: ∫ Π exp(−2t) I_n(2t) dt."""
    step = 0.25
    time = np.exp(np.arange(-20, 18, step))
    bessel = ive(np.arange(_TABLE)[:, None], 2 * time)
    tail = 2 * (4 * math.pi) ** -1.5 / math.sqrt(time[-1] * math.exp(step / 2))
    return np.einsum("at,bt,ct->abc", bessel * time * step, bessel, bessel) + tail


def internal_impedance(radius: float, conductivity: float, omega: float, cell: float) -> complex:
    """The skin effect of a round wire, for one cell of length: γ I0(γa) / (2πaσ I1(γa))."""
    if math.isinf(conductivity):
        return 0j
    sigma = conductivity * ETA_0 * cell
    gamma = np.sqrt(1j * omega * sigma)
    ratio = ive(0, gamma * radius) / ive(1, gamma * radius) if abs(gamma * radius) < 1e6 else 1
    return complex(gamma * ratio / (2 * math.pi * radius * sigma))


def couple(network: WireNetwork, media: Media, band: Spectrum) -> Line:
    """The line of a network of wires in a grid."""
    grid, count = media.grid, len(network.segments)
    if not count:
        none, empty = np.zeros(0, np.int64), np.zeros(0)
        ends, boxes, weights = none.reshape(0, 2), none.reshape(0, 2, 3), csr_array((0, 0))
        return Line(ends, boxes, none, weights, empty, empty, empty.astype(complex), empty, empty, empty > 0)
    ends = np.array([segment.ends for segment in network.segments])
    segments, tips, filaments = _filaments(network, ends, media)
    boxes = np.array([[np.floor(f.min(axis=(0, 1))), np.ceil(f.max(axis=(0, 1)))] for f in filaments]).astype(int)
    met: dict[int, list[Arm]] = defaultdict(list)
    for s, side in itertools.product(range(count), (0, 1)):
        met[ends[s, side]].append((s, side))
    onward: dict[Arm, list[Arm]] = {}
    for node, arms in met.items():
        for s, side in arms:
            onward[s, side] = [other for other in arms if other != (s, side)]
            if network.grounded[node]:
                # A current that enters metal goes on in its image, which counts in the sums only.
                last, before = segments[s].points[[-1, -2] if side else [0, 1]]
                beyond = np.outer([0, _REACH], last - before) / np.linalg.norm(last - before)
                onward[s, side] = [(len(segments), 0)]
                segments.append(replace(segments[s], points=last + beyond))
                filaments.append(tips[node] + beyond[:, None])

    edges, weights = _spread_currents(filaments, grid)
    lengths = np.array([segment.length for segment in segments])
    flows = [_flow(s, onward, lengths) for s in range(count)]
    inductance = _inductances(segments, flows, weights, grid.unkey(edges))
    free = {node: arms for node, arms in met.items() if not network.grounded[node]}
    elastance = _elastances(segments, flows, free, tips, grid)
    weak = (inductance < 0.01 * lengths[:count]) | ((elastance <= 0) & ~network.grounded)[ends].any(axis=1)
    if weak.any():
        culprit = segments[int(weak.argmax())]
        raise InputError(
            f"{culprit.name} is too thick for its bend or joint at {grid.describe(culprit.points[0])}: "
            "use a larger cell or a thinner wire"
        )

    weights = weights[:count]
    live = np.flatnonzero((abs(weights).sum(axis=0) > 0) & (media.inverse(edges) * media.wall_gain(edges) != 0))
    edges, weights = edges[live], weights[:, live]
    around, lengths = surroundings(network.segments, edges, weights, media), lengths[:count]
    in_media, floor = np.zeros(len(tips), complex), np.zeros(len(tips))
    for node, arms in free.items():
        own = [s for s, _ in arms]
        plain = elastance[node] / around.permittivity[own].mean()
        in_media[node] = plain + around.elastance[own].mean() / (lengths[own].sum() / 2)
        floor[node] = _LEAST * plain.real
    flux = around.permeability * inductance
    flux, least_flux = flux + lengths * around.inductance, _LEAST * flux.real
    unresolved = (in_media.real < floor)[ends].any(axis=1) | (flux.real < least_flux) | (around.layer < _THINNEST)
    # A stable run needs a line that stores energy, and adds none.
    elastance = np.maximum(in_media.real, floor)
    leakage = band.centre * np.maximum(in_media.imag, 0) / np.maximum(elastance, 1e-30)
    flux = np.maximum(flux.real, least_flux) + 1j * np.minimum(flux.imag, 0)
    skin = [internal_impedance(s.radius, s.conductivity, band.centre, grid.cell) for s in network.segments]
    series = 1j * band.centre * flux + lengths * skin
    inductance, epsilon = series.imag / band.centre, around.permittivity
    return Line(ends, boxes, edges, weights, inductance, series.real, epsilon, elastance, leakage, unresolved)


def _filaments(network: WireNetwork, ends: Index, media: Media) -> tuple[list[Strand], Real, list[Real]]:
    """Eight filaments about the wire's surface, which keep the blurred wire thicker than the real one.

    Gives the segments, the filaments' places (nodes, 8, 3) at the nodes, and their (points, 8, 3) along each segment.
    At a joint with metal all of them run on to the grid's metal, which may end short of a sheet's true rim.
    """
    nodes, grounded, radii = network.nodes.copy(), network.grounded, np.zeros(len(network.nodes))
    np.maximum.at(radii, ends, np.array([[segment.radius] for segment in network.segments]))
    nodes[grounded] = media.nearest_metal(nodes[grounded])
    if not np.isfinite(nodes).all():
        raise InputError("wires: a wire is joined to a sheet's tip that the grid would lose: use a smaller cell")
    tips = nodes[:, None] + radii[:, None, None] * (2 * _CORNERS - 1)
    tips[grounded] = media.nearest_metal(tips[grounded].reshape(-1, 3)).reshape(-1, 8, 3)
    segments, filaments = [], []
    for segment, (start, end) in zip(network.segments, ends, strict=True):
        inner = segment.points[1:-1]
        segments.append(replace(segment, points=np.vstack([nodes[start], inner, nodes[end]])))
        filaments.append(
            np.concatenate([tips[[start]], inner[:, None] + segment.radius * (2 * _CORNERS - 1), tips[[end]]])
        )
    return segments, tips, filaments


def _inductances(
    segments: list[Strand], flows: list[dict[int, float]], weights: csr_array, places: tuple[Index, Index]
) -> Real:
    """The flux that each segment lacks on the grid, under a steady unit current."""
    inductance = np.zeros(len(flows))
    for s, flow in enumerate(flows):
        near, shares = np.array(list(flow)), np.array(list(flow.values()))
        exact = _thin_wire_integral([segments[s]], [segments[n] for n in near], shares, along=True)
        inductance[s] = exact - _lattice_sum(weights, s, near, shares, places)
    return inductance


def _elastances(
    segments: list[Strand], flows: list[dict[int, float]], free: dict[int, list[Arm]], tips: Real, grid: YeeGrid
) -> Real:
    """The potential that each free node lacks on the grid, over its charge, on an evenly charged wire."""
    spots, charges = _spread_charges(tips, grid)
    places, elastance = grid.unkey(spots), np.zeros(len(tips))
    for node, arms in free.items():
        near = [segments[n] for n in sorted({n for s, _ in arms for n in flows[s] if n < len(flows)})]
        halves = [segments[s].half(side) for s, side in arms]
        own = sum(half.length for half in halves)
        exact = _thin_wire_integral(halves, near, np.ones(len(near)), along=False) / own
        sources, strengths = np.ravel([n.ends for n in near]), np.repeat([n.length / 2 for n in near], 2)
        elastance[node] = (exact - _lattice_sum(charges, node, sources, strengths, places)) / own
    return elastance


def _flow(start: int, onward: dict[Arm, list[Arm]], lengths: Real) -> dict[int, float]:
    """The currents near a segment that carries a unit current, if that divides evenly at each joint."""
    flow = {start: 1.0}
    queue = [(start, 0, -1.0, 0.0), (start, 1, 1.0, 0.0)]
    for s, side, outward, distance in queue:
        arms = onward.get((s, side), [])
        for other, entry in arms:
            if other not in flow:
                flow[other] = outward / len(arms) * (1 - 2 * entry)
                if distance + lengths[other] < _REACH - 0.3:
                    queue.append((other, 1 - entry, outward / len(arms), distance + lengths[other]))
    return flow


def _thin_wire_integral(tests: list[Strand], sources: list[Strand], strengths: Real, *, along: bool) -> float:
    """∫∫ 1 / 4π√(R² + a²) over two sets of strands, times the cosine between them if `along`."""
    nodes, weights = _gauss()
    starts = np.concatenate([strand.points[:-1] for strand in sources])
    steps = np.concatenate([np.diff(strand.points, axis=0) for strand in sources])
    strengths = np.repeat(strengths, [len(strand.points) - 1 for strand in sources])
    lengths = np.linalg.norm(steps, axis=1)
    tangents = steps / lengths[:, None]
    total = 0.0
    for test in tests:
        for start, step in zip(test.points[:-1], np.diff(test.points, axis=0), strict=True):
            offsets = (start + nodes[:, None] * step)[:, None] - starts
            foot = np.sum(offsets * tangents, axis=-1)
            aside = np.sqrt(np.maximum(np.sum(offsets**2, axis=-1) - foot**2, 0) + test.radius**2)
            inner = np.arcsinh(foot / aside) + np.arcsinh((lengths - foot) / aside)
            total += weights @ inner @ (strengths * (tangents @ step if along else np.linalg.norm(step)))
    return total / (4 * math.pi)


@functools.cache
def _gauss() -> tuple[Real, Real]:
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return (nodes + 1) / 2, weights / 2


def _lattice_sum(spread: csr_array, test: int, sources: Index, strengths: Real, places: tuple[Index, Index]) -> float:
    """What row `test` of `spread` feels through the lattice from the rows `sources`."""
    component, index = places
    rows = [slice(spread.indptr[row], spread.indptr[row + 1]) for row in (test, *sources)]
    here, there = spread.indices[rows[0]], np.concatenate([spread.indices[row] for row in rows[1:]])
    values = np.concatenate([spread.data[row] * strength for row, strength in zip(rows[1:], strengths, strict=True)])
    there, which = np.unique(there, return_inverse=True)
    x, y, z = np.moveaxis(abs(index[here, None] - index[there]), -1, 0)
    green = lattice_green()[x, y, z] * (component[here, None] == component[there])
    return float(spread.data[rows[0]] @ green @ np.bincount(which, values))


def _gather(rows: Index, keys: Index, values: Real, count: int) -> tuple[Index, csr_array]:
    rows, keys, values = (a.ravel() for a in np.broadcast_arrays(rows, keys, values))
    kept = abs(values) > 1e-14
    unique, columns = np.unique(keys[kept], return_inverse=True)
    return unique, coo_array((values[kept], (rows[kept], columns)), shape=(count, len(unique))).tocsr()


def _spread_charges(tips: Real, grid: YeeGrid) -> tuple[Index, csr_array]:
    """Trilinear weights (wire nodes, grid nodes) of the filaments' ends."""
    corners = np.floor(tips).astype(int)[:, :, None] + _CORNERS
    values = np.prod(1 - abs(tips[:, :, None] - corners), axis=-1) / 8
    return _gather(np.arange(len(tips))[:, None, None], grid.key(0, corners), values, len(tips))


def _spread_currents(filaments: list[Real], grid: YeeGrid) -> tuple[Index, csr_array]:
    """Line integrals (segments, edges) of the edge functions, whose divergence is the trilinear charge."""
    starts = np.concatenate([f[:-1].reshape(-1, 3) for f in filaments])
    steps = np.concatenate([np.diff(f, axis=0).reshape(-1, 3) for f in filaments])
    owners = np.repeat(np.arange(len(filaments)), [8 * (len(f) - 1) for f in filaments])
    planes = np.ceil(np.minimum(starts, starts + steps))[..., None] + np.arange(math.ceil(abs(steps).max()) + 1)
    crossings = (planes - starts[..., None]) / np.where(steps == 0, 1e-30, steps)[..., None]
    times = np.sort(np.c_[np.zeros(len(starts)), np.ones(len(starts)), crossings.reshape(len(starts), -1).clip(0, 1)])
    piece, part = np.nonzero(np.diff(times) > 1e-12)
    step = np.diff(times)[piece, part, None] * steps[piece]
    middle = starts[piece] + times[piece, part, None] * steps[piece] + step / 2
    cell = np.floor(middle).astype(int)
    keys, values = [], []
    for axis, corner in itertools.product(range(3), _CORNERS):
        if not corner[axis]:
            b, c = (axis + 1) % 3, (axis + 2) % 3
            share, slope = 1 - abs(middle - cell - corner), step * (2 * corner - 1)
            keys.append(grid.key(axis, cell + corner))
            values.append(step[:, axis] * (share[:, b] * share[:, c] + slope[:, b] * slope[:, c] / 12) / 8)
    return _gather(owners[piece], np.array(keys), np.array(values), len(filaments))
