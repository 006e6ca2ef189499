"""The table [channel]: its models by name, and those that need no scene."""

import itertools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcmimo.constants import Real
from hpcmimo.job.fields import (
    ComplexNumber,
    Count,
    KeyFault,
    Length,
    Size,
    Whole,
    listed,
)
from hpcmimo.job.inputs import TouchstoneFile
from hpcmimo.job.model import Channel, sparse_samples, spread_over
from hpcmimo.job.rays import Rays


class FullWave(Channel):
    pass


class Ring(Channel):
    scatterers: Annotated[Count, Field(le=10**5)]
    radius: Size
    min_separation: Annotated[Length, Field(ge=0)] = 0.0
    coupling: bool = True
    random = True

    @model_validator(mode="after")
    def _fits(self) -> Self:
        needed = self.scatterers * self.min_separation / (2 * math.pi)
        if self.radius < needed * (1 - 1e-12):
            raise KeyFault(
                f"the scatterers do not fit. At this min_separation it must be {needed:.4g} m or more", "radius"
            )
        return self


class Iid(Channel):
    random = True
    positioned = False


def _correlation(rows: tuple[tuple[complex, ...], ...]) -> tuple[tuple[complex, ...], ...]:
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError("must be a square matrix, with a row for each port")
    matrix = np.array(rows)
    if not np.allclose(matrix, matrix.conj().T, atol=1e-6) or not np.allclose(np.diag(matrix), 1):
        raise ValueError("must equal its conjugate transpose and have ones on its diagonal")
    if np.linalg.eigvalsh(matrix).min() < -1e-6:
        raise ValueError("has a negative eigenvalue, so no channel has these correlations")
    return rows


Correlation = Annotated[tuple[tuple[ComplexNumber, ...], ...], AfterValidator(_correlation)]


class Kronecker(Channel):
    tx_correlation: Correlation | None = None
    rx_correlation: Correlation | None = None
    coupling: bool = True
    random = True
    positioned = False


Ports = Annotated[tuple[Whole, ...], BeforeValidator(listed), Field(min_length=1)]


class MeasuredLink(Channel):
    """A whole link, antennas included. Ports are numbered as in the file, from 1."""

    file: TouchstoneFile
    tx_ports: Ports
    rx_ports: Ports
    positioned = False

    @model_validator(mode="after")
    def _assigned_once(self) -> Self:
        for key, ports in (("tx_ports", self.tx_ports), ("rx_ports", self.rx_ports)):
            for port in ports:
                if not 1 <= port <= self.file.ports:
                    raise KeyFault(f"names port {port}, and the file has the ports 1 to {self.file.ports}", key)
                if (self.tx_ports + self.rx_ports).count(port) > 1:
                    raise KeyFault(f"port {port} is assigned twice. Give each port one role", key)
        return self

    @property
    def port_counts(self) -> dict[str, int]:
        return {"tx": len(self.tx_ports), "rx": len(self.rx_ports)}

    def check_band(self, frequencies: Real) -> None:
        for frequency in (frequencies.min(), frequencies.max()):
            self.file.around(frequency)

    def cautions(self, frequencies: Real) -> list[str]:
        steps = (self.transfer_at(frequency, (50,), (50,))[1] for frequency in spread_over(frequencies))
        return sparse_samples("S-parameters", max(steps))

    def transfer_at(
        self, frequency: float, generators: tuple[complex, ...], loads: tuple[complex, ...]
    ) -> tuple[np.ndarray, float]:
        """H, and the step across which it was interpolated. Terminations are one value, or one for each port."""
        sources, sinks = (
            dict(zip((port - 1 for port in ports), itertools.cycle(ends), strict=False))
            for ports, ends in ((self.tx_ports, generators), (self.rx_ports, loads))
        )
        return self.file.transfer_at(frequency, sources, sinks)


CHANNELS: dict[str, type[Channel]] = {
    "rays": Rays,
    "full-wave": FullWave,
    "ring": Ring,
    "iid": Iid,
    "kronecker": Kronecker,
    "touchstone": MeasuredLink,
}
