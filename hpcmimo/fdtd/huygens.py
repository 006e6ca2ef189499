"""The near-to-far-field transform: Huygens surfaces round the parts of an array, and their equivalent currents.

The staggered surfaces are those of Martin (IEEE Trans. AP 46, 1998).
J = n × H flows on the surface's edges, with H from half a cell outside, and M = −n × E flows out there, with E from
the surface. On a Yee grid that pair reproduces the outer field exactly and cancels whatever comes from outside, so each
part gets a tight surface, and a phase centre, of its own.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmimo.antennas.solved import Radiator
from hpcmimo.constants import ETA_0, Complex, Index, Real
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.grid import YeeGrid, staggered

_CLEARANCE = 2  # cells
_PATCH = 0.8  # wavelengths: the longest side that one phase centre serves


@dataclass(frozen=True, eq=False)
class HuygensPanel:
    """A rectangle of samples of one field component, and the equivalent current that they stand for."""

    sampled: int  # the component
    box: Index  # (2, 3) first and one past the last index
    current: int  # 0–2 electric, 3–5 magnetic
    shift: Real  # (3,) from a sample's index to where its current flows
    sign: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.box[1] - self.box[0])

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True, eq=False)
class Patch:
    """The panels that become one radiator."""

    panels: list[HuygensPanel]
    centre: Real  # (3,) node coordinates
    radius: float  # cells


def enclose(parts: Index) -> Index:
    """Boxes (n, 2, 3) that stand clear of each other and of the (m, 2, 3) boxes of the parts inside them."""
    boxes = np.zeros((0, 2, 3), int)
    for box in parts + np.array([[-_CLEARANCE], [_CLEARANCE]]):
        while (met := ((boxes[:, 0] <= box[1]) & (boxes[:, 1] >= box[0])).all(axis=1)).any():
            corners = np.concatenate([box, *boxes[met]])
            box, boxes = np.stack([corners.min(axis=0), corners.max(axis=0)]), boxes[~met]
        boxes = np.concatenate([boxes, box[None]])
    return boxes


def overlap(first: Index, second: Index) -> Index | None:
    """The common part of two (2, 3) half-open boxes, if they have one."""
    box = np.stack([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
    return box if (box[1] > box[0]).all() else None


def clip(panels: Sequence[HuygensPanel], box: Index) -> list[HuygensPanel]:
    """The parts of panels whose samples lie in a half-open box."""
    parts = ((panel, overlap(panel.box, box)) for panel in panels)
    return [HuygensPanel(p.sampled, part, p.current, p.shift, p.sign) for p, part in parts if part is not None]


def patches_of(boxes: Index, band: Spectrum) -> list[Patch]:
    """The surfaces, cut into patches where they are too large for one phase centre."""
    patches = []
    for low, high in boxes:
        panels = _panels(low, high)
        counts = np.ceil((high - low - 2 * _CLEARANCE) * band.high / (2 * math.pi * _PATCH)).clip(1).astype(int)
        cuts = [np.linspace(low[a] - 1, high[a] + 1, counts[a] + 1).round().astype(int) for a in range(3)]
        for spans in itertools.product(*map(itertools.pairwise, cuts)):
            if inside := clip(panels, np.transpose(spans)):
                corners = np.concatenate([panel.box - [[0], [1]] + panel.shift for panel in inside])
                centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
                patches.append(Patch(inside, centre, float(np.linalg.norm(np.ptp(corners, axis=0))) / 2))
    return patches


def _panels(low: Index, high: Index) -> list[HuygensPanel]:
    panels = []
    for a, side, turn in itertools.product(range(3), (0, 1), (1, 2)):
        b, c = (a + turn) % 3, (a - turn) % 3
        electric = np.stack([low, high + 1])
        electric[1, b] -= 1
        electric[:, a] = (high[a] if side else low[a]) + np.arange(2)
        inward = (1 - side) * np.eye(3, dtype=int)[a]
        e_at, h_at = (0.5 * np.array([staggered(f, axis) for axis in range(3)]) for f in (b, 3 + c))
        sign = (1 - 2 * side) * (3 - 2 * turn)
        panels.append(HuygensPanel(3 + c, electric - inward, b, e_at + inward, sign))
        panels.append(HuygensPanel(b, electric, 3 + c, h_at - inward, sign))
    return panels


def radiator_of(patch: Patch, spectra: Sequence[Complex], omega: float, grid: YeeGrid) -> Radiator:
    """The radiator of a patch whose panels hold `spectra`, in volts and at one instant."""

    def moment(directions: Real) -> Complex:
        moments = np.zeros((6, len(directions)), complex)
        for panel, values in zip(patch.panels, spectra, strict=True):
            places = (np.arange(*panel.box[:, a]) + panel.shift[a] - patch.centre[a] for a in range(3))
            phases = [_phases(omega * directions[:, a], place) for a, place in enumerate(places)]
            thin, short, long = np.argsort(panel.shape)
            sums = phases[long] @ values.reshape(panel.shape).transpose(thin, long, short)[0]
            moments[panel.current] += panel.sign * phases[thin][:, 0] * np.sum(sums * phases[short], axis=1)
        electric = moments[:3].T - np.cross(directions, moments[3:].T)
        return np.asarray(electric[None] * grid.cell / ETA_0, complex)

    return Radiator.fit(moment, grid.origin + patch.centre * grid.cell, patch.radius * grid.cell, omega / grid.cell)


def _phases(rates: Real, places: Real) -> Complex:
    """exp(j · rate · place), (rates, places), for places one apart: products are far cheaper than exponentials."""
    factors = np.empty((len(places), len(rates)), complex)
    factors[0], factors[1:] = np.exp(1j * rates * places[0]), np.exp(1j * rates)
    return np.multiply.accumulate(factors).T
