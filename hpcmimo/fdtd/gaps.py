"""The capacitance that a port on a wire gains or loses by being a whole number of segments on a grid.

A gap's own capacitance grows as it narrows, and comes from fields finer than a cell. It is static and local, so it is
found on a straight copy of the wire, once exactly and once as the grid has it. The capacitance of a wide, smooth gap,
on which the two agree, is taken from both to cancel the copy's ends. Lengths are in cells, capacitances in ε0·cell.
"""

import itertools
import math

import numpy as np
from scipy.special import i0e, k0e

from hpcmimo.antennas.geometry import GAP_RADII
from hpcmimo.constants import Index, Real
from hpcmimo.fdtd.thinwire import lattice_green
from hpcmimo.fdtd.wires import WireNetwork

_WIDER = 3  # cells by which the smooth gap is wider on each side
_ARM = 9


def missing_capacitance(network: WireNetwork, cut: Index, width: float | None) -> float:
    """What must lie across the segments `cut`, in air, for them to act as a gap of `width`."""
    first, last = network.segments[cut[0]], network.segments[cut[-1]]
    span = sum(network.segments[s].length for s in cut)
    width = min(width or GAP_RADII * first.radius, span + 0.5)
    start, end = first.points[0], last.points[-1]
    grounded = network.grounded[[first.ends[0], last.ends[1]]]
    if len(cut) > 8 or np.array_equal(start, end):
        return 0.0
    # Against metal the gap is half of one twice as wide.
    images = 2 if grounded.any() else 1
    centre = start if grounded[0] else end if grounded[1] else (start + end) / 2
    inner = np.linspace(-0.5, 0.5, images * len(cut) + 1) * images * span
    arm = inner[-1] + np.arange(1, _ARM + 1)
    arcs = np.concatenate([-arm[::-1], inner, arm])
    elastance = _elastance(centre, (end - start) / np.linalg.norm(end - start), arcs, first.radius)
    smooth = images * span + 2 * _WIDER
    ramps = [np.clip(arcs / size, -0.5, 0.5) for size in (images * span, smooth)]
    narrow, wide = (ramp @ np.linalg.solve(elastance, ramp) for ramp in ramps)
    return images * float(_narrowing(first.radius, images * width, smooth) - (narrow - wide))


def _narrowing(radius: float, narrow: float, wide: float) -> float:
    """The capacitance that a gap in an endless tube gains between two widths.

    A potential exp(jkz) on the tube takes the charge 2π / I0(ka) K0(ka) for each unit of length.
    """
    step = 0.004
    k = np.exp(np.arange(math.log(1e-3 / wide), math.log(300 / narrow), step))
    ramps = np.sinc(k * narrow / (2 * math.pi)) ** 2 - np.sinc(k * wide / (2 * math.pi)) ** 2
    return float(2 * step * np.sum(ramps / k / (i0e(k * radius) * k0e(k * radius))))


def _elastance(centre: Real, tangent: Real, arcs: Real, radius: float) -> Real:
    """The potentials (n, n) of unit charges on the nodes of a straight wire, by the model of `thinwire`."""
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    tips = (centre + np.outer(arcs, tangent))[:, None] + radius * (2 * corners - 1)
    near = np.floor(tips).astype(int)[:, :, None] + corners
    spots, which = np.unique(near.reshape(-1, 3), axis=0, return_inverse=True)
    shares = np.zeros((len(arcs), len(spots)))
    rows = np.arange(len(arcs)).repeat(64)
    np.add.at(shares, (rows, which.ravel()), np.prod(1 - abs(tips[:, :, None] - near), axis=-1).ravel() / 8)
    table, apart = lattice_green(), abs(spots[:, None] - spots)
    far = 1 / (4 * math.pi * np.maximum(np.linalg.norm(apart, axis=-1), 1))
    green = np.where(apart.max(axis=-1) < len(table), table[*np.moveaxis(apart.clip(0, len(table) - 1), -1, 0)], far)
    blurred = shares @ green @ shares.T
    bounds = np.concatenate([arcs[:1], (arcs[:-1] + arcs[1:]) / 2, arcs[-1:]])
    offsets, own = bounds[:, None] - arcs[[0, -1]], np.diff(bounds)
    exact = np.diff((offsets * np.arcsinh(offsets / radius) - np.hypot(offsets, radius)) @ [1, -1]) / (
        4 * math.pi * own
    )
    return blurred + np.diag((exact - blurred @ own) / own)
