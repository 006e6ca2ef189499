"""The kinds of antenna that come from a user's file."""

import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hpcmimo.antennas.feed import Feed
from hpcmimo.antennas.geometry import Structure
from hpcmimo.antennas.measured import REFERENCE, Patterns
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.network import scattering_matrix
from hpcmimo.channel.radiation import total_efficiency
from hpcmimo.constants import Real
from hpcmimo.formats.patterns.vendors import DIPOLE_DBI
from hpcmimo.job.conductors import MeshGapTable, MeshLoadTable, WireTable
from hpcmimo.job.fields import KeyFault, Point, Table, Whole, listed, quantity
from hpcmimo.job.inputs import DeckFile, MatchedPatternFiles, MeshFile, PatternFiles, TouchstoneFile
from hpcmimo.job.layout import Lattice, Polarizations
from hpcmimo.job.model import Known, Modelled, sparse_samples, spread_over
from hpcmimo.job.units import parse_quantity


class Nec(Modelled):
    # Options come before the file, whose reader needs them.
    drop_ground: bool = False
    run: Whole | None = None
    file: DeckFile

    @property
    def port_count(self) -> int:
        return self.file.feed.ports

    @property
    def feed(self) -> Feed:
        return self.file.feed

    def _structure(self) -> Structure:
        return self.file.structure

    @property
    def points(self) -> Real:
        """A short wire far from the longest one is left out, since decks use such stubs as terminals of networks."""
        wires = [wire.points for wire in self.structure.wires]
        sizes = np.array([np.linalg.norm(np.ptp(points, axis=0)) for points in wires])
        apart = np.linalg.norm([points[0] - wires[sizes.argmax()][0] for points in wires], axis=1)
        stubs = (sizes < 0.2 * sizes.max()) & (apart > 5 * sizes.max()) & bool(self.feed.parts)
        return np.vstack([points for points, stub in zip(wires, stubs, strict=True) if not stub])

    def cautions(self, frequencies: Real) -> list[str]:
        return list(self.file.cautions)

    def reworded(self, message: str) -> str:
        return self.file.reworded(message)


class Meshed(Modelled):
    unit: str = "m"
    file: MeshFile
    wires: tuple[WireTable, ...] = ()
    ports: Annotated[tuple[MeshGapTable, ...], BeforeValidator(listed), Field(min_length=1)]
    loads: tuple[MeshLoadTable, ...] = ()

    @model_validator(mode="after")
    def _curves_exist(self) -> Self:
        for key, gaps in (("ports", self.ports), ("loads", self.loads)):
            for index, gap in enumerate(gaps):
                try:
                    gap.cut_in(self.file.curves)
                except ValueError as error:
                    raise KeyFault(str(error), key, index, "curve") from None
        return self

    @property
    def port_count(self) -> int:
        return len(self.ports)

    def _structure(self) -> Structure:
        return Structure(
            wires=tuple(wire.wire() for wire in self.wires),
            surfaces=(self.file.surface,),
            ports=tuple(port.cut_in(self.file.curves) for port in self.ports),
            loads=tuple(load.across(load.cut_in(self.file.curves)) for load in self.loads),
        )


def _gain(value: Any) -> float:
    """In dBi, from a number that may have the unit dBi or dBd."""
    unit = re.search(r"(?i)db([id])\s*$", value) if isinstance(value, str) else None
    if not unit:
        return parse_quantity(value, "level")
    return parse_quantity(value[: unit.start()], "level") + DIPOLE_DBI * (unit[1].lower() == "d")


class PatternKeys(Table):
    """What a pattern file may leave open. They come before the file, whose reader needs them."""

    pattern_power: Annotated[float, quantity("power"), Field(ge=1e-20, le=1e20)] = 1.0
    phase_centres: tuple[Point, ...] = ()
    gain: Annotated[float, BeforeValidator(_gain), Field(ge=-100, le=100)] | None = None
    polarization: Polarizations = ()


class Patterned(PatternKeys, Lattice):
    """An antenna that is known by its pattern alone, and so is matched and uncoupled."""

    file: MatchedPatternFiles

    @property
    def element_ports(self) -> int:
        return self.file.ports

    @property
    def default_plane(self) -> str:
        return self.file.plane

    @property
    def points(self) -> Real:
        return self.file.centres

    def element_at(self, frequency: float) -> SolvedArray:
        return self._interpolated(frequency)[0]

    def _interpolated(self, frequency: float) -> tuple[SolvedArray, float]:
        ends = np.full(self.file.ports, REFERENCE, complex)
        return self.file.array_at(frequency, np.diag(ends), ends)

    def cautions(self, frequencies: Real) -> list[str]:
        step = max(self._interpolated(frequency)[1] for frequency in spread_over(frequencies))
        found = [*self.file.cautions, *sparse_samples("patterns", step), *_beyond(self.file, frequencies)]
        array = self.element_at(float(np.median(frequencies)))
        radiated = total_efficiency(array) if _is_compact(array) else np.ones(1)
        # A sphere that is guessed from two cuts may be out by a decibel.
        return found + [
            f"the pattern of port {port + 1} radiates {radiated[port]:.3g} W for each watt that it is fed. "
            "Check pattern_power and the units, or set gain"
            for port in np.flatnonzero((radiated > 1.26) | (radiated < 0.05))[:1]
        ]


def _beyond(patterns: Patterns, frequencies: Real) -> list[str]:
    """A caution if a pattern is used far from the frequencies that it was made for."""
    low, high = patterns.frequencies[[0, -1]]
    if not high or 0.9 * low <= frequencies.min() <= frequencies.max() <= 1.1 * high:
        return []
    ends = " to ".join(dict.fromkeys(f"{f / 1e6:.6g}" for f in (low, high)))
    farthest = frequencies.max() if frequencies.max() > 1.1 * high else frequencies.min()
    return [f"the patterns are for {ends} MHz, and are used unchanged at {farthest / 1e6:.6g} MHz"]


def _is_compact(array: SolvedArray) -> bool:
    """Whether its patterns are quick to integrate."""
    return array.wavenumber * array.reach <= 100


class Measured(PatternKeys, Known):
    file: TouchstoneFile
    patterns: PatternFiles

    @model_validator(mode="after")
    def _same_ports(self) -> Self:
        if self.patterns.ports != self.file.ports:
            raise KeyFault(
                f"has {self.patterns.ports} ports, and the Touchstone file {self.file.ports}. Give each its pattern",
                "patterns",
            )
        return self

    @property
    def port_count(self) -> int:
        return self.file.ports

    @property
    def points(self) -> Real:
        return self.patterns.centres

    def array_at(self, frequency: float) -> SolvedArray:
        return self._interpolated(frequency)[0]

    def _interpolated(self, frequency: float) -> tuple[SolvedArray, float, float]:
        impedance, network_step = self.file.impedance_at(frequency)
        array, pattern_step = self.patterns.array_at(frequency, impedance, self.file.references_at(frequency))
        return array, network_step, pattern_step

    def check_band(self, frequencies: Real) -> None:
        for frequency in {frequencies.min(), frequencies.max()}:
            self.array_at(frequency)
            # A realized pattern holds the mismatch at its own frequency, and so is right at no other.
            if self.patterns.basis == "incident" and self.patterns.frequencies[0]:
                self.patterns.around(frequency)

    def cautions(self, frequencies: Real) -> list[str]:
        steps = np.max([self._interpolated(frequency)[1:] for frequency in spread_over(frequencies)], axis=0)
        found = [*sparse_samples("S-parameters", steps[0]), *sparse_samples("patterns", steps[1])]
        found += [*self.patterns.cautions, *_beyond(self.patterns, frequencies)]
        return found + self._power_balance(float(np.sort(frequencies)[len(frequencies) // 2]))

    def _power_balance(self, frequency: float) -> list[str]:
        """Patterns of another scale than the stated one would shift the whole map, and nothing else would show it."""
        array, ends = self.array_at(frequency), self.file.references_at(frequency)
        if not _is_compact(array):
            return []
        accepted = 1 - (abs(scattering_matrix(array.impedance, ends)) ** 2).sum(axis=0)
        radiated = total_efficiency(array, ends)
        return [
            f"at {frequency / 1e6:.6g} MHz the pattern of port {port + 1} radiates {radiated[port]:.3g} W for each "
            f"incident watt, of which the S-parameters accept {accepted[port]:.3g} W. Check pattern_power and the units"
            for port in np.flatnonzero((radiated > 1.1 * accepted + 1e-6) | (radiated < 0.05 * accepted))[:1]
        ]
