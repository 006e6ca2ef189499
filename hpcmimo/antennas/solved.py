"""The solved array: where every solver ends and every channel model begins."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.antennas.harmonics import degree_for, harmonics, sphere_rule
from hpcmimo.constants import ETA_0, Complex, Real, wavenumber_at


@dataclass(frozen=True, eq=False)
class Radiator:
    """A part of an array with a phase centre of its own.

    Its far field is the moment N(d) = ∫ J exp(+jk d·(r − centre)) dV in A·m, for 1 A into one port with all other
    ports open. Only the part of N across d radiates: E = −jkη/4π · N⊥ · exp(−jkr)/r.
    """

    centre: Real  # (3,)
    radius: float  # of the sphere about the centre that holds the currents
    frame: Real  # (3, 3) columns: the axes in which `coefficients` are written. A straight wire lies along the third
    coefficients: Complex  # (ports, 3, harmonics) of N's three components

    @property
    def degree(self) -> int:
        return math.isqrt(self.coefficients.shape[-1]) - 1

    def moment(self, directions: Real) -> Complex:
        """N (ports, n, 3) towards (n, 3) unit vectors, about the radiator's centre."""
        local = self.coefficients @ harmonics(directions @ self.frame, self.degree)
        return local.transpose(0, 2, 1) @ self.frame.T

    @classmethod
    def fit(
        cls,
        moment: Callable[[Real], Complex],
        centre: Real,
        radius: float,
        wavenumber: float,
        frame: Real | None = None,
    ) -> "Radiator":
        """Expand `moment`, which maps (n, 3) directions to N (ports, n, 3) about `centre`.

        Magnetic currents with the moment L enter as N − d × L / η.
        """
        frame = np.eye(3) if frame is None else frame
        degree = degree_for(wavenumber * radius) + 1
        directions, weights = sphere_rule(degree)
        local = moment(directions @ frame.T) @ frame
        return cls(centre, radius, frame, local.transpose(0, 2, 1) @ (harmonics(directions, degree) * weights).T)


@dataclass(frozen=True, eq=False)
class SolvedArray:
    """An array at one frequency: its impedance matrix and its open-circuit far fields."""

    frequency: float  # Hz
    impedance: Complex  # (ports, ports) ohm
    radiators: tuple[Radiator, ...]  # empty where only the impedances were asked for

    @property
    def ports(self) -> int:
        return len(self.impedance)

    @property
    def wavenumber(self) -> float:
        return wavenumber_at(self.frequency)

    def moment(self, directions: Real) -> Complex:
        """The transverse moment N⊥ (ports, n, 3) of the whole array about its origin, in A·m per ampere."""
        total = np.zeros((self.ports, len(directions), 3), complex)
        for radiator in self.radiators:
            total += radiator.moment(directions) * np.exp(1j * self.wavenumber * directions @ radiator.centre)[:, None]
        return total - np.sum(total * directions, axis=-1, keepdims=True) * directions

    def radiation_matrix(self) -> Complex:
        """R (ports, ports) in ohm, from the patterns: port currents i radiate ½ iᴴ R i. Without loss it is Re Z."""
        reach = max(float(np.linalg.norm(radiator.centre)) + radiator.radius for radiator in self.radiators)
        directions, weights = sphere_rule(degree_for(self.wavenumber * reach) + 2)
        moment = (self.moment(directions) * np.sqrt(weights)[:, None]).reshape(self.ports, -1)
        return ETA_0 * self.wavenumber**2 / (4 * math.pi) * (moment.conj() @ moment.T)

    def rotated(self, rotation: Real) -> "SolvedArray":
        """The array turned about its origin by a (3, 3) rotation."""
        turned = (replace(r, centre=rotation @ r.centre, frame=rotation @ r.frame) for r in self.radiators)
        return replace(self, radiators=tuple(turned))

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The array as plain named NumPy arrays, to be kept in a file."""
        return {
            "frequency": np.array(self.frequency),
            "impedance": self.impedance,
            "centres": np.array([r.centre for r in self.radiators]),
            "radii": np.array([r.radius for r in self.radiators]),
            "frames": np.array([r.frame for r in self.radiators]),
            **{f"coefficients{i}": r.coefficients for i, r in enumerate(self.radiators)},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "SolvedArray":
        """The inverse of `to_arrays`."""
        places = enumerate(zip(arrays["centres"], arrays["radii"], arrays["frames"], strict=True))
        radiators = (Radiator(c, float(r), f, arrays[f"coefficients{i}"]) for i, (c, r, f) in places)
        return cls(float(arrays["frequency"]), arrays["impedance"], tuple(radiators))


def uncoupled_row(element: SolvedArray, centres: Sequence[Real] | Real) -> SolvedArray:
    """Copies of a one-port array at the given places, each behaving as if it stood alone."""
    feeds = np.eye(len(centres))
    radiators = (
        replace(r, centre=r.centre + centre, coefficients=feed[:, None, None] * r.coefficients)
        for centre, feed in zip(centres, feeds, strict=True)
        for r in element.radiators
    )
    return SolvedArray(element.frequency, element.impedance[0, 0] * feeds.astype(complex), tuple(radiators))
