"""The physics as functions on NumPy arrays, usable without a job. This module is the public list of them."""

from collections.abc import Sequence

from hpcmimo import fdtd, mom
from hpcmimo.antennas.dipoles import ideal_dipoles, strip_dipoles, wire_dipoles
from hpcmimo.antennas.geometry import Block, Gap, Load, Plate, Structure, Surface, Wire, box_corners
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.capacity import capacity, capacity_waterfilling, normalized, path_gain_db
from hpcmimo.channel.fading import iid_channels, kronecker_channels
from hpcmimo.channel.network import (
    channel_matrix,
    coupling_factors,
    full_channel_matrix,
    load_powers,
    mismatch_budget,
    scattering_matrix,
    voltage_transfer,
    without_coupling,
)
from hpcmimo.channel.radiation import pattern_correlation, realized_gain, total_efficiency
from hpcmimo.channel.statistics import correlation_matrix, ergodic_capacity, outage_capacity
from hpcmimo.constants import Real

__all__ = [
    "Block", "Gap", "Load", "Plate", "SolvedArray", "Structure", "Surface", "Wire", "box_corners", "capacity",
    "capacity_waterfilling", "channel_matrix", "correlation_matrix", "coupling_factors", "ergodic_capacity",
    "full_channel_matrix", "ideal_dipoles", "iid_channels", "kronecker_channels", "load_powers", "mismatch_budget",
    "normalized", "outage_capacity", "path_gain_db", "pattern_correlation", "realized_gain", "scattering_matrix",
    "solve_fdtd", "solve_mom", "strip_dipoles", "total_efficiency", "voltage_transfer", "wire_dipoles",
    "without_coupling",
]  # fmt: skip


def __dir__() -> list[str]:
    return __all__


def solve_mom(
    structure: Structure, frequencies: Sequence[float] | Real, *, refinement: float = 1.0
) -> list[SolvedArray]:
    """The array at each frequency in Hz, by the method of moments. `refinement` divides the mesh's cells."""
    settings = mom.Settings(refinement=refinement)
    mom.assess(structure, frequencies, settings)
    return mom.solve(structure, frequencies, settings)


def solve_fdtd(structure: Structure, frequencies: Sequence[float] | Real, *, cell: float) -> list[SolvedArray]:
    """The array at each frequency in Hz, by the FDTD on cubic cells whose side is `cell` in m."""
    return fdtd.solve(structure, frequencies, fdtd.Settings(cell))
