"""Finite differences in the time domain: a whole band from one run for each port.

`assess` checks a structure, `run_port` is one independent task, and `combine` turns all ports' runs into solved arrays.
Importing this package loads neither SciPy nor Numba, and `assess` compiles nothing.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcmimo.antennas.effort import Effort
from hpcmimo.antennas.geometry import Structure
from hpcmimo.antennas.solved import Radiator, SolvedArray
from hpcmimo.constants import Real
from hpcmimo.errors import InputError, ModelWarning, SolveError
from hpcmimo.fdtd.settings import Settings

__all__ = ["Settings", "assess", "combine", "run_port", "solve"]


def assess(
    structure: Structure, frequencies: Sequence[float] | Real, settings: Settings, *, patterns: bool = True
) -> Effort:
    """The cost of one port's run. Raises InputError for what cannot be solved, and warns of what is doubtful."""
    from hpcmimo.fdtd import model

    return model.assess(structure, frequencies, settings, patterns)


def run_port(
    structure: Structure,
    frequencies: Sequence[float] | Real,
    settings: Settings,
    port: int,
    *,
    comm: Any = None,
    patterns: bool = True,
    checkpoint: Path | None = None,
    progress: Callable[[str], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> dict[str, np.ndarray]:
    """Feed one port until the fields have decayed, and give plain arrays for `combine`.

    With an mpi4py `comm` the call is collective: all ranks get the result, or raise together. `checkpoint` is a folder
    of this task alone. The run saves itself there every few minutes, and before it raises Stopped because
    `should_stop` turned true on any rank; the same call then continues it. Rank 0 reports to `progress`.
    """
    from hpcmimo.fdtd import run

    return run.run_port(structure, frequencies, settings, port, comm, patterns, checkpoint, progress, should_stop)


def combine(frequencies: Sequence[float] | Real, runs: Sequence[Mapping[str, np.ndarray]]) -> list[SolvedArray]:
    """The array at each frequency, from the runs of all its ports.

    The runs' port currents are the columns of a matrix I. Then Z = V I⁻¹, and the same I⁻¹ turns the runs' far fields
    into those of 1 A in one port with the others open.
    """
    loaded = sorted((dict(run) for run in runs), key=lambda run: int(run["port"]))
    if not loaded or [int(run["port"]) for run in loaded] != list(range(loaded[0]["currents"].shape[1])):
        raise InputError("combine needs one run for each port")
    if not all(np.array_equal(run["frequencies"], frequencies) for run in loaded):
        raise InputError("combine needs runs that were made for the frequencies given")
    first = loaded[0]
    arrays = []
    for f, frequency in enumerate(frequencies):
        try:
            unmix = np.linalg.inv([run["currents"][f] for run in loaded])
        except np.linalg.LinAlgError:
            raise SolveError(f"a port carries no current at {frequency:.6g} Hz, so it has no impedance") from None
        radiators = []
        for n, (centre, radius) in enumerate(zip(first["centres"], first["radii"], strict=True)):
            fields = [run[f"coefficients{n}"][f, :, : first["harmonics"][n, f]] for run in loaded]
            radiators.append(Radiator(centre, float(radius), np.eye(3), np.tensordot(unmix, fields, 1)))
        impedance = (unmix @ [run["voltages"][f] for run in loaded]).T
        if np.diag(impedance).real.min() < 0:
            warnings.warn(
                "a port's resistance is below the FDTD's error at some frequencies, and comes out negative. "
                "Lower decay, narrow the band, or use the moment method",
                ModelWarning,
                stacklevel=2,
            )
        arrays.append(SolvedArray(float(frequency), impedance, tuple(radiators)))
    return arrays


def solve(
    structure: Structure, frequencies: Sequence[float] | Real, settings: Settings, *, patterns: bool = True
) -> list[SolvedArray]:
    """Check a structure and run its ports one after another in this process."""
    assess(structure, frequencies, settings, patterns=patterns)
    runs = [run_port(structure, frequencies, settings, port, patterns=patterns) for port in range(len(structure.ports))]
    return combine(frequencies, runs)
