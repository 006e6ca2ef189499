"""What every kind of antenna has, and every form of the table [channel]."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from hpcmimo.antennas.feed import Feed
from hpcmimo.antennas.geometry import Structure
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import Real
from hpcmimo.job.fields import Table
from hpcmimo.job.mesh_scene import MeshSceneTable
from hpcmimo.job.scene import SceneTable
from hpcmimo.job.solver import SolverKeys


class Banded(Table):
    """A table whose data may hold at some frequencies only."""

    def check_band(self, frequencies: Real) -> None:
        """Raise an InputError for frequencies that the data do not cover."""

    def cautions(self, frequencies: Real) -> list[str]:
        """What a user should know before trusting the result."""
        return []


class Channel(Banded):
    model: str
    random: ClassVar[bool] = False
    positioned: ClassVar[bool] = True
    fading: ClassVar[bool] = False  # whether it gives local statistics in place of one H
    exact_paths: ClassVar[bool] = False  # whether it can list every path of a link
    one_solve: ClassVar[bool] = False  # whether a solver takes both arrays at once
    search_keys: ClassVar[tuple[str, ...]] = ("model",)  # those that change which paths there are

    @property
    def scene_table(self) -> SceneTable | MeshSceneTable | None:
        return None

    @property
    def port_counts(self) -> dict[str, int]:
        """Of "tx" and "rx", where the channel includes the antennas."""
        return {}

    def has_impedances(self, side: str) -> bool:
        """Whether H depends on the antenna and the terminations of the end "tx" or "rx"."""
        return True

    @property
    def takes_ground(self) -> bool:
        """Whether an antenna's ground plane at z = 0 can be the ground of the whole link."""
        return False

    @property
    def over_ground(self) -> Self:
        """The channel if it is."""
        return self

    def splits(self, antenna: "Antenna") -> bool:
        """Whether an array may be cut into parts that have their own paths."""
        return False


class Antenna(Banded):
    kind: str

    @property
    @abstractmethod
    def port_count(self) -> int: ...

    @property
    def points(self) -> Real:
        """Points (n, 3) in its own axes that span what radiates."""
        return np.zeros((1, 3))

    @cached_property
    def centre(self) -> Real:
        """The (3,) centre of the box round those points."""
        return (self.points.min(axis=0) + self.points.max(axis=0)) / 2

    @cached_property
    def extent(self) -> float:
        """The diagonal, in m, of the box round what radiates."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @property
    def grounded(self) -> bool:
        """Whether it stands over a perfect ground plane at its own z = 0."""
        return False


class Known(Antenna):
    """A kind that needs no field solver."""

    @abstractmethod
    def array_at(self, frequency: float) -> SolvedArray: ...


class Modelled(Antenna, SolverKeys):
    """A kind that a field solver solves."""

    @cached_property
    def structure(self) -> Structure:
        return self._structure()

    @abstractmethod
    def _structure(self) -> Structure: ...

    @property
    def points(self) -> Real:
        return self.structure.corners()

    @property
    def grounded(self) -> bool:
        return self.structure.ground

    @property
    def feed(self) -> Feed:
        """What lies between the structure's gaps and the antenna's ports."""
        return Feed(self.port_count, self.port_count)

    def reworded(self, message: str) -> str:
        """A solver's message about the structure, in the user's terms."""
        return message


def spread_over(frequencies: np.ndarray, most: int = 41) -> np.ndarray:
    """Some frequencies that stand for all."""
    return np.sort(frequencies)[np.unique(np.linspace(0, len(frequencies) - 1, most).round().astype(int))]


def sparse_samples(what: str, step: float) -> list[str]:
    """A caution if data are interpolated across a large step."""
    text = f"the {what} are interpolated between frequencies at which they differ by {step:.0%}"
    return [f"{text}. Sample them more finely, or sweep the file's own frequencies"] * bool(step > 0.3)
