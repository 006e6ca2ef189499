"""What fills each field component's place: blocks averaged over its cell, changed where a sheet lies."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcmimo.antennas.geometry import Block
from hpcmimo.constants import ETA_0, Complex, Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.grid import SNAP, YeeGrid, staggered
from hpcmimo.fdtd.statics import WINDOW, CrossSection


@dataclass(frozen=True, eq=False)
class Media:
    """1/ε of E components, zero in metal, and 1/μ of H components: relative, and complex at the band's centre."""

    grid: YeeGrid
    classes: tuple[Index, ...]  # for each axis and index, a class within which the blocks look alike
    table: Complex  # (6, x classes, y classes, z classes)
    cuts: tuple[Real, ...]  # for each axis, the node coordinates of the grid's walls and of all blocks' faces
    materials: Complex  # (2, x, y, z) ε and μ between those cuts; 1 in metal
    keys: Index = field(default_factory=lambda: np.zeros(0, np.int64))  # sorted: the components that sheets change
    scales: Real = field(default_factory=lambda: np.zeros(0))  # and their factors

    def bulk(self, keys: Index) -> Complex:
        """The values without the sheets."""
        component, index = self.grid.unkey(keys)
        x, y, z = (self.classes[a][np.clip(index[..., a], 0, self.grid.cells[a])] for a in range(3))
        return self.table[component, x, y, z]

    def inverse(self, keys: Index) -> Complex:
        values = self.bulk(keys)
        if self.keys.size:
            found = np.minimum(np.searchsorted(self.keys, keys), self.keys.size - 1)
            values = values * np.where(self.keys[found] == keys, self.scales[found], 1)
        return values

    def wall_gain(self, keys: Index) -> Real:
        """The factor that walls put on an update: zero in and behind metal walls, which also back the CPML.

        An edge in a magnetic wall has half its cell, and the H across the wall acts through half of its own.
        """
        component, index = self.grid.unkey(keys)
        gain = np.ones(keys.shape)
        for axis, (walls, magnetic) in enumerate(zip(self.grid.walls, self.grid.faces("magnetic"), strict=True)):
            place = index[..., axis] + 0.5 * ((component % 3 == axis) == (component < 3))
            gain *= (walls[0] <= place) & (place <= walls[1])
            for wall, is_magnetic in zip(walls, magnetic, strict=True):
                gain *= np.where(place == wall, np.where(component < 3, 2.0, 0.5) * is_magnetic, 1)
        return gain

    def update(self, keys: Index, band: Spectrum, courant: float) -> tuple[Real, Real]:
        """(keep, gain) of the step: field ← keep · field + gain · curl, with the loss taken at the step's middle."""
        inverse = self.inverse(keys) * self.wall_gain(keys)
        live = inverse != 0
        value = 1 / np.where(live, inverse, 1)
        loss = -value.imag / value.real * band.centre * courant / 2
        return live * (1 - loss) / (1 + loss), live * courant / value.real / (1 + loss)

    def sections(self, place: Real, axes: tuple[int, int], facing: int = 1) -> list[CrossSection]:
        """ε and 1/μ in the plane of two axes round a place, averaged over one cell along the third axis.

        With `facing` −1, the first axis is reversed.
        """
        third = 3 - sum(axes)
        depth = np.diff(np.clip(np.r_[-np.inf, self.cuts[third][1:-1], np.inf] - place[third], -0.5, 0.5))
        values, bounds = np.moveaxis(self.materials, np.add([*axes, third], 1), [1, 2, 3]) @ depth, []
        for n, (axis, sign) in enumerate(zip(axes, (facing, 1), strict=True)):
            faces = np.round(sign * (self.cuts[axis][1:-1] - place[axis]), 3)
            edges = np.unique([-WINDOW, *faces[abs(faces) < WINDOW], WINDOW])
            middles = place[axis] + sign * (edges[1:] + edges[:-1]) / 2
            values = values.take(np.searchsorted(self.cuts[axis][1:-1], middles), axis=n + 1)
            bounds.append(tuple(edges.tolist()))
        tables = np.round([values[0], 1 / values[1]], 9).tolist()
        return [CrossSection((bounds[0], bounds[1]), tuple(map(tuple, table))) for table in tables]

    def nearest_metal(self, points: Real) -> Real:
        """The nearest point of the grid's metal to each of (n, 3) points, or infinity if none is about a cell away."""
        nearest = np.full(points.shape, np.inf)
        if not (self.keys.size or (self.table[:3] == 0).any() or self.grid.faces("electric").any()):
            return nearest
        unit = np.eye(3, dtype=int)
        near = np.floor(points).astype(int)[:, None] + np.array(list(itertools.product(range(-1, 3), repeat=3)))

        def metal(axis: int, index: Index) -> np.ndarray:
            keys = self.grid.key(axis, index)
            in_wall = (index[..., None] == self.grid.walls) & self.grid.faces("electric") & (unit[axis] == 0)[:, None]
            return (self.inverse(keys) == 0) | in_wall.any(axis=(-1, -2))

        for a, b in ((0, 1), (1, 2), (2, 0)):
            edge = metal(a, near)
            face = edge & metal(b, near) & metal(a, near + unit[b]) & metal(b, near + unit[a])
            for present, size in ((edge, unit[a]), (face, unit[a] + unit[b])):
                feet = np.where(present[..., None], np.clip(points[:, None], near, near + size), np.inf)
                feet = np.concatenate([nearest[:, None], feet], axis=1)
                nearest = feet[np.arange(len(points)), np.linalg.norm(feet - points[:, None], axis=-1).argmin(axis=1)]
        return nearest


def block_bounds(block: Block, name: str, cell: float) -> Real:
    """The (2, 3) lowest and highest corner of a block."""
    bounds = np.stack([block.points.min(axis=0), block.points.max(axis=0)])
    if (abs(block.points[:, None] - bounds).min(axis=1) > SNAP * cell).any():
        raise InputError(f"{name} is not parallel to the axes, as FDTD needs: turn it by quarter turns only")
    if (bounds[1] - bounds[0] <= 2 * SNAP * cell).any():
        raise InputError(f"{name} is too thin for the grid to hold: use a smaller cell, or a plate for thin metal")
    return bounds


def permittivity(block: Block, omega: float, cell: float) -> complex:
    """A block's relative permittivity with its conductivity, at `omega` radians per cell crossing."""
    return complex(block.permittivity) - 1j * block.conductivity * ETA_0 * cell / omega


def fill_blocks(blocks: Sequence[Block], grid: YeeGrid, band: Spectrum) -> Media:
    """Average the blocks over each component's cell: in parallel across the component, and in series along it."""
    boxes = [grid.local(block_bounds(block, f"blocks[{n}]", grid.cell)) for n, block in enumerate(blocks)]
    cuts = [np.unique([*grid.walls[axis], *(x for box in boxes for x in box[:, axis])]) for axis in range(3)]
    shape = [len(cut) - 1 for cut in cuts]
    materials, metal = np.ones((2, *shape), complex), np.zeros(shape)
    for block, box in zip(blocks, boxes, strict=True):
        x, y, z = (slice(*np.searchsorted(cuts[axis], box[:, axis])) for axis in range(3))
        metal[x, y, z] = block.metal
        materials[0, x, y, z] = 1 if block.metal else permittivity(block, band.centre, grid.cell)
        materials[1, x, y, z] = 1 if block.metal else block.permeability
    for axis in range(3):
        faces = cuts[axis][1:-1][np.moveaxis(np.diff(metal, axis=axis), axis, 0).any(axis=(1, 2))]
        if (faces != np.rint(faces)).any():
            raise InputError(
                f"blocks: a hollow in metal ends between grid planes along {'xyz'[axis]}: use a cell that divides it"
            )

    shares, classes = zip(*(_shares(cuts[axis], int(grid.nodes[axis])) for axis in range(3)), strict=True)

    def mean(values: np.ndarray, component: int, *axes: int) -> np.ndarray:
        for axis in axes:
            share = shares[axis][:, int(staggered(component, axis))]
            values = np.moveaxis(np.tensordot(share, values, (1, axis)), 0, axis)
        return values

    table = np.empty((6, *map(len, shares)), complex)
    for c in range(6):
        table[c] = mean(1 / mean(materials[c // 3], c, (c + 1) % 3, (c + 2) % 3), c, c % 3)
        if c < 3:
            table[c][mean(metal, c, 0, 1, 2) > 0] = 0
    return Media(grid, classes, table, tuple(cuts), materials)


def _shares(cuts: Real, nodes: int) -> tuple[Real, Index]:
    """Each interval's share (classes, 2, intervals) of the cell round a node and of the next cell, and the classes."""
    start = np.clip(np.arange(nodes)[:, None] + [-0.5, 0.0], cuts[0] - 0.5, cuts[-1] - 0.5)[..., None]
    overlap = np.clip(np.minimum(start + 1, cuts[1:]) - np.maximum(start, cuts[:-1]), 0, None)
    shares, classes = np.unique(overlap / overlap.sum(axis=-1, keepdims=True), axis=0, return_inverse=True)
    return shares, classes.ravel()
