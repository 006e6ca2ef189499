"""Gaps in sheets: which of a sheet's edges a port or a load takes the place of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.antennas.geometry import Gap
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.fdtd.grid import SNAP, YeeGrid
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.sheets import Sheet


@dataclass(frozen=True, eq=False)
class GapCut:
    """The segments or edges of a gap."""

    on_wire: bool
    layers: Sequence[Index]  # in series; each holds one segment, or the keys of edges in parallel
    shares: Sequence[Real]  # of each layer's current
    sign: int  # of the gap's positive current along them


def cut_sheet(gap: Gap, name: str, sheets: Sequence[Sheet], media: Media) -> GapCut | None:
    """A gap's edges, or None if it lies on no sheet. By default it is as wide as its strip, up to 1/20 of the sheet."""
    grid = media.grid
    place = grid.local(gap.position)
    touched = [sheet for sheet in sheets if sheet.distance(place[None])[0] <= SNAP]
    if not touched:
        return None
    if gap.direction is None:
        raise InputError(f"{name} lies on a sheet, so it needs the direction of its current")
    axis = int(abs(gap.direction).argmax())
    touched = [sheet for sheet in touched if sheet.normal != axis]
    if not touched or abs(gap.direction[axis]) <= 0.9999 * np.linalg.norm(gap.direction):
        raise InputError(f"{name}: FDTD needs the direction of a gap in a sheet to be along an axis in that sheet")
    width = gap.width and gap.width / grid.cell
    cuts = [(sheet, layers) for sheet in touched if (layers := _layers(sheet, place, axis, width, media))]
    if not cuts:
        raise InputError(f"{name} cuts no edge of the grid: move it away from the sheet's tip, or use a smaller cell")
    sheet, layers = min(cuts, key=lambda cut: len(cut[1][0]))
    keys = np.concatenate(layers)
    if gap.edges is not None:
        extent = np.ptp(gap.edges.reshape(-1, 3), axis=0) / grid.cell
        if extent[axis] > 1 or extent.max() < len(layers[0]) - 2:
            raise InputError(f"{name}: FDTD needs the edges of a gap to run straight across the sheet, from rim to rim")
    middles = grid.unkey(keys)[1] + 0.5 * np.eye(3)[axis]
    owners = np.sum([other.distance(middles) <= SNAP for other in sheets], axis=0)
    if (owners > 1).any() or (media.bulk(keys) * media.wall_gain(keys) == 0).any():
        raise InputError(f"{name} is shorted by a conductor that joins its sheet there: move it to a free strip")
    return GapCut(
        False, layers, [_shares(keys, sheet, media.grid) for keys in layers], int(np.sign(gap.direction[axis]))
    )


def _shares(keys: Index, sheet: Sheet, grid: YeeGrid) -> Real:
    """How a free strip's current, 1/√(1 − x²) across it, falls on a layer's edges. An element must not disturb that."""
    (axis, *_), index = grid.unkey(keys)
    direction = sheet.axes.index(axis)
    across = sheet.axes[1 - direction]
    lines = index[:, across]
    start, end = next(span for span in sheet.spans(1 - direction, index[0, axis] + 0.5) if span[1] >= lines[0])
    bounds = np.concatenate([[start], lines[1:] - 0.5, [end]])
    mirrored = grid.faces("magnetic")[across] & (lines[[0, -1]] == grid.walls[across])
    if mirrored.all():
        return np.diff(bounds) / (end - start)
    low, high = start - mirrored[0] * (end - start), end + mirrored[1] * (end - start)
    angles = np.arcsin(np.clip((2 * bounds - low - high) / (high - low), -1, 1))
    return np.diff(angles) / np.ptp(angles)


def _layers(sheet: Sheet, place: Real, axis: int, width: float | None, media: Media) -> list[Index]:
    """Where the strip ends or meets a wide plate, the gap moves over to stay on the strip."""
    direction = sheet.axes.index(axis)
    along, across = place[axis], place[sheet.axes[1 - direction]]

    def edges(layer: int) -> Index:
        for start, end in sheet.spans(1 - direction, layer + 0.5):
            if start - SNAP <= across <= end + SNAP:
                keys = media.grid.key(axis, sheet.index(direction, layer, np.arange(math.ceil(start), end)))
                return keys[media.inverse(keys) == 0]
        return np.zeros(0, np.int64)

    seeds = [layer for layer in (math.ceil(along) - 1, math.floor(along)) if edges(layer).size]
    if not seeds:
        return []
    seed = min(seeds, key=lambda layer: edges(layer).size)
    columns = edges(seed).size
    count = max(1, round(width or min(columns - 1, np.linalg.norm(np.ptp(sheet.box, axis=0)) / 20)))

    def room(step: int) -> int:
        """The last layer of the strip, as far as the gap could reach."""
        layer = seed
        while abs(layer - seed) <= count and 0 < edges(layer + step).size <= 2 * columns:
            layer += step
        return layer

    low, high = room(-1), room(1) + 1
    off_centre = abs(along - count / 2 - round(along - count / 2)) > 0.25
    if not width and off_centre and low < along - count / 2 and along + count / 2 < high:
        count += 1
    first = max(low, min(math.floor(along - count / 2 + 0.5), high - count))
    return [edges(layer) for layer in range(first, min(first + count, high))]


def with_gaps(media: Media, cuts: Mapping[str, GapCut]) -> Media:
    """The media without the metal in the sheets' gaps."""
    owners: dict[int, str] = {}
    scales = media.scales.copy()
    for name, cut in cuts.items():
        if not cut.on_wire:
            keys = np.concatenate(cut.layers)
            for key in keys.tolist():
                if owners.setdefault(key, name) != name:
                    raise InputError(f"{name} and {owners[key]} share a cell: move them apart, or use a smaller cell")
            scales[np.searchsorted(media.keys, keys)] = 1 / _gap_factor(len(cut.layers))
    return replace(media, scales=scales)


def _gap_factor(layers: int) -> float:
    """The factor on ε in a gap of `layers` cells that gives it the capacitance of a real gap with a uniform field.

    A potential exp(jkx) on a plane has the energy 2k in space, and 2s√(1 + s²/4) with s = 2 sin(k/2) on the lattice.
    """
    k = (np.arange(4000) + 0.5) * math.pi / 4000
    s, ramp = 2 * np.sin(k / 2), (2 * np.sin(layers * k / 2) / layers) ** 2
    far = math.pi + 20 * k
    beyond = 20 * np.mean(2 * (2 * np.sin(layers * far / 2) / layers) ** 2 / far**3)
    excess = np.mean(2 * ramp * (np.sqrt(1 + s**2 / 4) / s**3 - 1 / k**3)) - beyond
    return float(1 - layers * excess)
