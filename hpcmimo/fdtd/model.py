"""A structure laid on its grid, with every check of the input and the estimate of the cost. No field is allocated."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcmimo.antennas.effort import Effort
from hpcmimo.antennas.geometry import Gap, Load, Structure
from hpcmimo.constants import ETA_0, SPEED_OF_LIGHT, Complex, Index, Real
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.circuit import LumpedElement
from hpcmimo.fdtd.cuts import GapCut, cut_sheet, with_gaps
from hpcmimo.fdtd.gaps import missing_capacitance
from hpcmimo.fdtd.grid import SNAP, YeeGrid, lay_grid
from hpcmimo.fdtd.huygens import enclose
from hpcmimo.fdtd.media import Media, block_bounds, fill_blocks, permittivity
from hpcmimo.fdtd.settings import Settings, millimetres
from hpcmimo.fdtd.sheets import Sheet, facets_of, lay_sheets, with_sheets
from hpcmimo.fdtd.thinwire import Line, couple, internal_impedance
from hpcmimo.fdtd.wires import WireNetwork, lay_wires

_FEWEST_CELLS = 10  # to a wavelength
_ENOUGH_CELLS = 15
_FINEST_CELLS = 20_000
_CELLS_A_SECOND = 4e8
_SHORT_CIRCUIT = 1e-6  # ohm


@dataclass(frozen=True, eq=False)
class GridModel:
    band: Spectrum
    frequencies: Real  # Hz
    omegas: Real  # the same in radians per cell crossing
    media: Media
    line: Line
    ports: list[LumpedElement]
    loads: list[LumpedElement]
    in_series: Complex  # (frequencies, ports) ohm: loads that share a port's gap, and are added afterwards
    in_parallel: Complex  # (frequencies, ports) S: what each port's gap lacks on the grid, also added afterwards
    boxes: Index  # (n, 2, 3) the lowest and highest node of each closed Huygens surface
    doubts: list[str]  # where the model is used out of its range

    @property
    def grid(self) -> YeeGrid:
        return self.media.grid

    @property
    def crossing(self) -> float:
        """The time in which a wave in air crosses the physical domain."""
        return float(np.linalg.norm(self.grid.cells - self.grid.pads.sum(axis=1)))


def assess(structure: Structure, frequencies: Sequence[float] | Real, settings: Settings, patterns: bool) -> Effort:
    """Check the input, warn of doubtful input, and estimate one port's run."""
    model = build_model(structure, frequencies, settings, patterns)
    for doubt in model.doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=3)
    nx, ny, nz = map(int, model.grid.nodes)
    padded = -(-nz // 16) * 16
    in_layers = model.grid.layers.sum(axis=1)
    fields = nx * ny * padded * (24 + 16 * (in_layers[0] / nx + in_layers[1] / ny + (in_layers[2] + 24) / padded))
    sides = np.diff(model.boxes, axis=1)[:, 0] + 1
    samples = 8 * float(np.sum(sides * np.roll(sides, 1, axis=1)))
    memory = fields + samples * (16 + 8 * len(model.omegas)) + 100 * model.media.keys.size + 2e8
    time = model.band.duration + model.crossing + 15 * model.band.period
    seconds = 2 * time * nx * ny * padded / _CELLS_A_SECOND
    seconds += samples * len(model.omegas) * (time / model.band.sampling_interval + 100) * 1e-9
    return Effort(" × ".join(f"{n:,}" for n in model.grid.cells) + " cells", float(memory), seconds + 1)


def build_model(
    structure: Structure, frequencies: Sequence[float] | Real, settings: Settings, patterns: bool
) -> GridModel:
    """Lay a structure on its grid, or raise InputError."""
    frequencies, cell = np.asarray(frequencies, float), settings.cell
    if frequencies.ndim != 1 or not frequencies.size or not np.all((frequencies > 0) & np.isfinite(frequencies)):
        raise InputError("FDTD needs a list of positive frequencies")
    groups = (structure.wires, structure.plates, structure.surfaces, structure.blocks)
    parts = [part.points for group in groups for part in group]
    if not structure.ports or not parts:
        raise InputError("the antenna needs a conductor with at least one port on it")
    if not all(points.size and np.isfinite(points).all() for points in parts):
        raise InputError("the antenna has a part with no points, or with a coordinate that is not finite")
    if structure.ground:
        raise InputError('the FDTD has no infinite ground plane: use solver = "mom", or draw the ground as a plate')
    if patterns and settings.walled:
        raise InputError(
            'a grid with a wall has no free-space pattern: make all boundaries "cpml", or use model = "full-wave"'
        )
    omegas = 2 * math.pi * frequencies * cell / SPEED_OF_LIGHT
    band = Spectrum(float(omegas.min()), float(omegas.max()))
    doubts = _check_materials(structure, band, cell)

    facets = list(facets_of(structure, cell))
    bounds = [block_bounds(block, f"blocks[{n}]", cell) for n, block in enumerate(structure.blocks)]
    planes = [(part.name, part.normal, float(part.corners[0, 0, part.normal])) for part in facets]
    for n, block in enumerate(structure.blocks):
        if block.metal:
            planes += [(f"blocks[{n}]", axis, float(place)) for (_, axis), place in np.ndenumerate(bounds[n])]
    grid = lay_grid(structure, planes, band, settings)
    sheets = lay_sheets(facets, grid)
    media = with_sheets(fill_blocks(structure.blocks, grid, band), sheets)

    gaps = {f"ports[{n}]": gap for n, gap in enumerate(structure.ports)}
    laws = dict.fromkeys(gaps, (False, (settings.resistance / ETA_0, 0.0, 0.0)))
    in_series = np.zeros((len(frequencies), len(gaps)), complex)
    for n, load in enumerate(structure.loads):
        apart = [np.linalg.norm(load.gap.position - port.position) for port in structure.ports]
        if min(apart) <= SNAP * cell:
            own, fed = load.gap.direction, structure.ports[int(np.argmin(apart))].direction
            if own is not None and fed is not None and abs(own @ fed) < 0.5:
                raise InputError(
                    f"loads[{n}] lies across the port in its cell. Give it the port's direction, or move it"
                )
            in_series[:, np.argmin(apart)] += [load.impedance_at(f) for f in frequencies]
        else:
            gaps[f"loads[{n}]"], laws[f"loads[{n}]"] = load.gap, _law(load, f"loads[{n}]", frequencies, cell)
    for name, gap in gaps.items():
        if not np.isfinite(gap.position).all() or not 0 <= (gap.width or 0) < math.inf:
            raise InputError(f"{name} needs a finite position and a positive width")
        if gap.direction is not None and not 0 < np.linalg.norm(gap.direction) < math.inf:
            raise InputError(f"{name} needs a direction that is finite and not zero")
    network = lay_wires(structure.wires, gaps, sheets, media)
    cuts = {name: _cut(name, gap, network, sheets, media) for name, gap in gaps.items()}
    elements = [LumpedElement(cut, *laws[name]) for name, cut in cuts.items()]
    media = with_gaps(media, cuts)
    line = couple(network, media, band)
    for segment in (network.segments[s] for s in np.flatnonzero(line.unresolved)[:1]):
        doubts.append(
            f"{segment.name} is too close to a block's faces at {grid.describe(segment.points[0])} for cells of "
            f"{millimetres(cell)}, and its impedance may be out by a tenth or more: compare with a smaller cell"
        )
    in_parallel = np.zeros_like(in_series)
    for n, (name, gap) in enumerate(gaps.items()):
        if n < len(structure.ports) and name in network.cuts:
            cut = network.cuts[name][0]
            capacitance = missing_capacitance(network, cut, gap.width and gap.width / cell)
            in_parallel[:, n] = 1j * omegas * capacitance * line.permittivity[cut].real.mean() / ETA_0
        elif gap.width and gap.width < cell / 2:
            doubts.append(f"{name} is narrower than half a cell, and is solved one cell, {millimetres(cell)}, wide")

    solids = [np.stack([np.floor(low), np.ceil(high)]) for low, high in map(grid.local, bounds)]
    boxes = np.reshape([*line.boxes, *(sheet.box for sheet in sheets), *solids], (-1, 2, 3)).astype(int)
    ports, loads = elements[: len(structure.ports)], elements[len(structure.ports) :]
    surfaces = enclose(boxes) if patterns else boxes[:0]
    return GridModel(band, frequencies, omegas, media, line, ports, loads, in_series, in_parallel, surfaces, doubts)


def _check_materials(structure: Structure, band: Spectrum, cell: float) -> list[str]:
    """Refuse what the grid cannot resolve or a time step cannot hold. Gives the doubts that remain."""
    doubts = []
    indices = {"air": 1.0}
    for n, block in enumerate(structure.blocks):
        if block.metal:
            continue
        epsilon, mu = complex(block.permittivity), complex(block.permeability)
        if not (min(epsilon.real, mu.real) >= 1 and max(epsilon.imag, mu.imag) <= 0 and block.conductivity >= 0):
            raise InputError(
                f"blocks[{n}]: FDTD needs a permittivity and a permeability with real parts of at least 1, and no "
                "gain: loss is a negative imaginary part or a positive conductivity"
            )
        indices[f"blocks[{n}]"] = math.sqrt(abs(permittivity(block, band.high, cell) * mu))
        if (epsilon.imag or mu.imag) and band.centre > 1.1 * band.low:
            doubts.append(
                f"blocks[{n}]: the loss is exact at the band's centre and {band.centre / band.low - 1:.0%} too high at "
                "its lowest frequency, because it is solved as a conductivity: give that instead, or narrow the band"
            )
    for n, wire in enumerate(structure.wires):
        if wire.radius > 0 and wire.conductivity > 0:
            low, centre = (
                internal_impedance(wire.radius / cell, wire.conductivity, w, cell).real for w in (band.low, band.centre)
            )
            length = np.linalg.norm(np.diff(wire.points, axis=0), axis=1).sum() / cell
            if centre > 1.1 * low and (centre - low) * length * ETA_0 > 0.5:
                doubts.append(
                    f"wires[{n}]: the skin resistance is exact at the band's centre and {centre / low - 1:.0%} too "
                    "high at its lowest frequency: narrow the band"
                )
    where = max(indices, key=lambda name: indices[name])
    cells = 2 * math.pi / band.high / indices[where]
    top = band.high * SPEED_OF_LIGHT / (2e9 * math.pi * cell)
    finding = (
        f"at {top:.4g} GHz a wavelength in {where} is {cells:.3g} cells of {millimetres(cell)}: "
        f"use a cell of at most {millimetres(cells * cell / 20)}"
    )
    if not cells >= _FEWEST_CELLS:
        good_conductor = indices[where] > 30
        raise InputError(f"the grid cannot resolve the frequency; {finding}" + ", or make it metal" * good_conductor)
    if cells < _ENOUGH_CELLS:
        doubts.append(f"the grid is coarse; {finding}")
    if 2 * math.pi / band.low > _FINEST_CELLS or band.high > 50 * band.low:
        raise InputError(
            f"the lowest frequency is too low for FDTD, which needs at most {_FINEST_CELLS:,} cells to a wavelength "
            'and a band of at most 50 to 1: raise it, use a larger cell, or use solver = "mom"'
        )
    return doubts


def _law(load: Load, name: str, frequencies: Real, cell: float) -> tuple[bool, tuple[float, float, float]]:
    """Whether a load's parts are in parallel, and the terms of `LumpedElement`."""
    impedance = None if load.impedance is None else complex(load.impedance)
    if impedance is not None and impedance.imag:
        if np.ptp(frequencies):
            raise InputError(
                f"{name}: no circuit has one reactance at every frequency, so FDTD cannot step it: "
                "give an inductance or a capacitance"
            )
        omega, total = 2 * math.pi * frequencies[0], load.impedance_at(frequencies[0])
        inductance, capacitance = (total.imag / omega, None) if total.imag >= 0 else (None, -1 / (omega * total.imag))
        return _law(Load(load.gap, total.real, inductance, capacitance), name, frequencies, cell)
    resistance = None if impedance is None else impedance.real
    if any(part is not None and not 0 <= part < math.inf for part in (resistance, load.inductance, load.capacitance)):
        raise InputError(f"{name} has a negative or infinite part, with which a run would diverge")
    unit = cell / SPEED_OF_LIGHT
    inductance = None if load.inductance is None else load.inductance / ETA_0 / unit
    capacitance = None if load.capacitance is None else load.capacitance * ETA_0 / unit

    def reciprocal(part: float | None) -> float:
        return 0.0 if part is None else 1 / max(part, 1e-9)

    if load.parallel:
        return True, (max(ETA_0 * reciprocal(resistance), 1e-12), capacitance or 0.0, reciprocal(inductance))
    return False, (max(resistance or 0.0, _SHORT_CIRCUIT) / ETA_0, inductance or 0.0, reciprocal(capacitance))


def _cut(name: str, gap: Gap, network: WireNetwork, sheets: list[Sheet], media: Media) -> GapCut:
    if name in network.cuts:
        segments, sign = network.cuts[name]
        return GapCut(True, list(segments[:, None]), [np.ones(1)] * len(segments), sign)
    if found := cut_sheet(gap, name, sheets, media):
        return found
    place = media.grid.describe(media.grid.local(gap.position))
    raise InputError(f"{name} at {place} lies on no wire or sheet that runs in its direction: move it onto one")
