"""The kinds of antenna that come from a user's file."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hpcmimo.antennas.feed import Feed
from hpcmimo.antennas.geometry import Structure
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.network import scattering_matrix
from hpcmimo.channel.radiation import total_efficiency
from hpcmimo.constants import Real
from hpcmimo.job.conductors import MeshGapTable, MeshLoadTable, WireTable
from hpcmimo.job.fields import KeyFault, Point, Whole, listed, quantity
from hpcmimo.job.inputs import DeckFile, MeshFile, PatternFiles, TouchstoneFile
from hpcmimo.job.model import Known, Modelled, sparse_samples, spread_over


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


class Measured(Known):
    pattern_power: Annotated[float, quantity("power"), Field(ge=1e-20, le=1e20)] = 1.0
    phase_centres: tuple[Point, ...] = ()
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

    def array_at(self, frequency: float) -> SolvedArray:
        return self._interpolated(frequency)[0]

    def _interpolated(self, frequency: float) -> tuple[SolvedArray, float, float]:
        impedance, network_step = self.file.impedance_at(frequency)
        array, pattern_step = self.patterns.array_at(frequency, impedance, self.file.references_at(frequency))
        return array, network_step, pattern_step

    def check_band(self, frequencies: Real) -> None:
        for frequency in {frequencies.min(), frequencies.max()}:
            self.array_at(frequency)

    def cautions(self, frequencies: Real) -> list[str]:
        steps = np.max([self._interpolated(frequency)[1:] for frequency in spread_over(frequencies)], axis=0)
        found = [*sparse_samples("S-parameters", steps[0]), *sparse_samples("patterns", steps[1])]
        if self.patterns.misfit > 0.05:
            found.append(
                f"the patterns are fitted with an error of {self.patterns.misfit:.0%}. Sample them in finer steps, "
                "or give phase_centres"
            )
        return found + self._power_balance(float(np.sort(frequencies)[len(frequencies) // 2]))

    def _power_balance(self, frequency: float) -> list[str]:
        """Patterns of another scale than the stated one would shift the whole map, and nothing else would show it."""
        array, ends = self.array_at(frequency), self.file.references_at(frequency)
        if array.wavenumber * abs(self.patterns.centres).max() > 100:
            return []
        accepted = 1 - (abs(scattering_matrix(array.impedance, ends)) ** 2).sum(axis=0)
        radiated = total_efficiency(array, ends)
        return [
            f"at {frequency / 1e6:.6g} MHz the pattern of port {port + 1} radiates {radiated[port]:.3g} W for each "
            f"incident watt, of which the S-parameters accept {accepted[port]:.3g} W. Check pattern_power and the units"
            for port in np.flatnonzero((radiated > 1.1 * accepted + 1e-6) | (radiated < 0.05 * accepted))[:1]
        ]
