"""The Yee grid: where it lies round a structure, and how its field components are addressed.

Components 0–2 are E and 3–5 are H. E_x[i, j, k] lies at (i + ½, j, k) and H_x[i, j, k] at (i, j + ½, k + ½).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcmimo.antennas.geometry import Structure
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd import cpml
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.settings import Settings, millimetres

SNAP = 0.01  # cells: what lies this close to a grid plane lies on it
_BORDER = 8  # places just outside the grid have keys too


def staggered(component: int, axis: int) -> bool:
    """Whether a component lies half-way between the nodes along an axis."""
    return (component % 3 == axis) == (component < 3)


@dataclass(frozen=True, eq=False)
class YeeGrid:
    cell: float  # m
    origin: Real  # (3,) m, of node 0
    cells: Index  # (3,)
    boundaries: tuple[str, ...]  # (6,)
    pads: Index  # (3, 2) cells beyond the physical domain: a CPML, or the one dead cell behind a magnetic wall

    @property
    def nodes(self) -> Index:
        return self.cells + 1

    @property
    def layers(self) -> Index:
        """The (3, 2) thicknesses of the CPML."""
        return self.pads * self.faces("cpml")

    @property
    def walls(self) -> Index:
        """The (3, 2) outermost nodes that carry a field."""
        dead = self.pads - self.layers
        return np.stack([dead[:, 0], self.cells - dead[:, 1]], axis=1)

    @property
    def key_count(self) -> int:
        return 6 * math.prod(int(n) + 2 * _BORDER for n in self.nodes)

    def faces(self, kind: str) -> np.ndarray:
        """Which (3, 2) faces are of a kind."""
        return np.reshape(self.boundaries, (3, 2)) == kind

    def local(self, points: Real, snap: float = SNAP) -> Real:
        """Points (..., 3) in metres as node coordinates."""
        place = (points - self.origin) / self.cell
        return np.where(abs(place - np.rint(place)) <= snap, np.rint(place), place)

    def describe(self, place: Real) -> str:
        """Node coordinates as a position, for a message."""
        return "(" + ", ".join(f"{x:.4g}" for x in np.round((self.origin + place * self.cell) * 1e3, 6) + 0.0) + ") mm"

    def key(self, component: Any, index: Index) -> Index:
        """One integer for each component at (..., 3) indices. Keys sort by x, y, z and component."""
        _, ny, nz = self.nodes + 2 * _BORDER
        return ((index.astype(np.int64) + _BORDER) @ np.array([ny * nz, nz, 1])) * 6 + component

    def unkey(self, keys: Index) -> tuple[Index, Index]:
        """The components and (..., 3) indices of keys."""
        _, ny, nz = self.nodes + 2 * _BORDER
        place = keys // 6
        return keys % 6, np.stack([place // (ny * nz), place // nz % ny, place % nz], axis=-1) - _BORDER


def lay_grid(
    structure: Structure, planes: Sequence[tuple[str, int, float]], band: Spectrum, settings: Settings
) -> YeeGrid:
    """The grid round a structure that has a grid plane at each (name, axis, coordinate) of `planes`."""
    cell = settings.cell
    groups = [structure.plates + structure.surfaces, structure.blocks, structure.wires]
    corners = [np.concatenate([part.points for part in group]) for group in groups if group]
    bounds = np.stack([np.concatenate(corners).min(axis=0), np.concatenate(corners).max(axis=0)], axis=1)
    if np.prod(np.ptp(bounds, axis=1) / cell + 30) > 1e12:
        size = " × ".join(f"{n:.3g}" for n in np.ptp(bounds, axis=1) / cell + 30)
        raise InputError(f"a grid of {size} cells is too large for any memory: use a larger cell, and check the units")
    kinds = np.reshape(settings.boundaries, (3, 2))
    anchor = np.empty(3)
    for axis in range(3):
        fixed = [(name, place) for name, normal, place in planes if normal == axis]
        fixed += [(f"the {kind} wall", bounds[axis, side]) for side, kind in enumerate(kinds[axis]) if kind != "cpml"]
        anchor[axis] = _shared_plane(fixed, axis, cell) if fixed else _likeliest_plane(corners[0][:, axis], cell)
    low = np.floor((bounds[:, 0] - anchor) / cell + SNAP).astype(int)
    high = np.ceil((bounds[:, 1] - anchor) / cell - SNAP).astype(int)

    if settings.margin is None:
        margin = int(np.clip(round(0.4 / band.low), 8, 20))
    else:
        margin = math.ceil(settings.margin / cell - 1e-6)
    beside = [math.hypot(*np.delete(high - low, axis)) for axis in range(3)]
    layer = np.array([settings.pml_cells or cpml.thickness(band, margin, length) for length in beside])
    pads = np.where(kinds == "cpml", layer[:, None], kinds == "magnetic")
    beyond = pads + margin * (kinds == "cpml")
    if (flat := np.flatnonzero((high == low) & (kinds != "cpml").all(axis=1))).size:
        raise InputError(f"the walls across {'xyz'[flat[0]]} have no room between them: add a block of air")
    return YeeGrid(
        cell, anchor + (low - beyond[:, 0]) * cell, high - low + beyond.sum(axis=1), settings.boundaries, pads
    )


def _shared_plane(planes: list[tuple[str, float]], axis: int, cell: float) -> float:
    first, anchor = planes[0]
    for name, place in planes:
        apart = abs(place - anchor)
        fitting = apart / max(1, math.ceil(apart / cell))
        if abs(apart / cell - round(apart / cell)) > SNAP:
            raise InputError(
                f"{name} has a face {millimetres(apart)} along {'xyz'[axis]} from one of {first}, so the grid cannot "
                f"hold both: use a cell that divides that distance, such as {millimetres(fitting)}"
            )
    return anchor


def _likeliest_plane(places: Real, cell: float) -> float:
    """The coordinate that puts most of `places` on grid planes."""
    phases = np.rint((places - places.min()) / cell / SNAP) % round(1 / SNAP)
    _, first, counts = np.unique(phases, return_index=True, return_counts=True)
    return float(places[first[counts.argmax()]])
