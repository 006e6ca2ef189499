"""What a structure does at one frequency when each port in turn is driven through its termination."""

from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.antennas.solved import Radiator, SolvedArray
from hpcmimo.constants import Complex
from hpcmimo.mom.model import TERMINATION


@dataclass(frozen=True, eq=False)
class Response:
    """All is for 1 V behind one termination, so all has the same poles, and damped ones."""

    frequency: float  # Hz
    currents: Complex  # (unknowns, ports) A; no rows where the response was interpolated
    admittance: Complex  # (ports, ports) S, through the terminations
    radiators: tuple[Radiator, ...]

    @property
    def scattering(self) -> Complex:
        """The S-parameters, referred to the terminations."""
        return np.eye(len(self.admittance)) - 2 * TERMINATION * self.admittance

    def solved(self) -> SolvedArray:
        """The impedances without the terminations, and the patterns for 1 A with the other ports open."""
        voltages = np.linalg.inv(self.admittance)
        radiators = (replace(r, coefficients=np.tensordot(voltages.T, r.coefficients, 1)) for r in self.radiators)
        return SolvedArray(self.frequency, voltages - TERMINATION * np.eye(len(voltages)), tuple(radiators))
