"""The table [channel]: its models by name, and those that need no scene."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hpcmimo.job.fields import (
    ComplexNumber,
    Count,
    KeyFault,
    Length,
    Size,
)
from hpcmimo.job.model import Channel
from hpcmimo.job.rays import RadioMap, Rays
from hpcmimo.job.whole_link import GivenImpedance, MeasuredLink


class FullWave(Channel):
    one_solve = True

    @property
    def takes_ground(self) -> bool:
        return True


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

    def has_impedances(self, side: str) -> bool:
        return False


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

    def has_impedances(self, side: str) -> bool:
        return getattr(self, f"{side}_correlation") is None


CHANNELS: dict[str, type[Channel]] = {
    "rays": Rays,
    "radio-map": RadioMap,
    "full-wave": FullWave,
    "ring": Ring,
    "iid": Iid,
    "kronecker": Kronecker,
    "impedance": GivenImpedance,
    "touchstone": MeasuredLink,
}
