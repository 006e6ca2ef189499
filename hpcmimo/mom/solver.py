"""From a structure to its solved arrays. SciPy, Numba and PETSc are imported only when they are needed."""

import contextlib
import importlib.util
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcmimo.antennas.effort import Effort, usable_memory
from hpcmimo.antennas.geometry import Structure
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import SPEED_OF_LIGHT, Real, wavenumber_at
from hpcmimo.errors import InputError, ModelWarning, SolveError
from hpcmimo.mom.settings import Settings
from hpcmimo.mom.team import MatrixTeam

if TYPE_CHECKING:
    from hpcmimo.mom.costs import Cost
    from hpcmimo.mom.model import MeshedModel

_DEFAULTS = Settings()


def assess(
    structure: Structure,
    frequencies: Sequence[float] | Real,
    settings: Settings = _DEFAULTS,
    mesh_frequency: float | None = None,
) -> Effort:
    """Check a structure as `solve` would, and estimate the cost of all frequencies (Hz), without solving."""
    from hpcmimo.mom.costs import choices, interpolates

    if settings.linear_solver == "petsc":
        _require_petsc()
    distinct = _distinct(frequencies)
    model = _checked_model(structure, distinct, settings, mesh_frequency)
    n, ports, solves = model.unknowns, len(structure.ports), len(distinct)
    if interpolates(settings, solves):
        size = np.ptp(model.centres(), axis=0).max()
        solves = min(solves, int(10 + 2 * size * wavenumber_at(distinct[-1] - distinct[0])))
    # A radiator's pattern has some 300 harmonics of three components, for each port.
    patterns = 16 * 900 * ports * (model.bodies().max() + 1)
    cost = choices(model, settings, len(distinct))[0]
    memory = cost.memory + 2 * len(distinct) * patterns + 16 * n * ports * (solves + 12)
    return Effort(f"{n:,} unknowns" + ", compressed" * cost.compressed, float(memory), 1e-4 * n + solves * cost.seconds)


def solve(
    structure: Structure,
    frequencies: Sequence[float] | Real,
    settings: Settings = _DEFAULTS,
    *,
    mesh_frequency: float | None = None,
    comm: Any = None,
    patterns: bool = True,
    checkpoint: Path | None = None,
    progress: Callable[[str], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> list[SolvedArray]:
    """The structure solved at each frequency (Hz), on one mesh made for `mesh_frequency`, by default the highest.

    With an mpi4py communicator of several ranks the call is collective, and every rank gets the result or the error.
    Without `patterns` the arrays have no radiators. A compressed solve reports its `progress`, raises Stopped once
    `should_stop` says so, and keeps each finished port in the folder `checkpoint`, from which a later call continues.
    """
    from hpcmimo.mom.costs import choices, interpolates
    from hpcmimo.mom.interpolation import sweep
    from hpcmimo.mom.radiators import radiating_parts, radiators_of
    from hpcmimo.mom.response import Response

    distinct = _distinct(frequencies)
    model = _checked_model(structure, distinct, settings, mesh_frequency)
    team = MatrixTeam(comm if comm is not None and comm.size > 1 else None, progress, should_stop)
    parts = radiating_parts(model, SPEED_OF_LIGHT / (mesh_frequency or distinct[-1])) if patterns else []

    def respond(solver: Any, frequency: float) -> Response:
        currents = solver.currents(frequency)
        radiators = radiators_of(model, parts, currents, wavenumber_at(frequency))
        return Response(float(frequency), currents, model.ports @ currents, radiators)

    def attempt(cost: "Cost") -> list[SolvedArray]:
        at = partial(respond, _linear_solver(model, settings, cost, len(distinct), team, checkpoint))
        responses = sweep(at, distinct, team.agree) if interpolates(settings, len(distinct)) else map(at, distinct)
        arrays = [response.solved() for response in responses]
        return [replace(arrays[i], ground=model.ground) for i in np.searchsorted(distinct, frequencies)]

    *preferred, last = team.agree(choices(model, settings, len(distinct)))
    for cost in preferred:
        with contextlib.suppress(SolveError):
            return attempt(cost)
    return attempt(last)


def _distinct(frequencies: Sequence[float] | Real) -> Real:
    distinct = np.unique(np.asarray(frequencies, float))
    if not (len(distinct) and np.isfinite(distinct).all() and distinct[0] > 0):
        raise InputError("give at least one frequency, and only positive ones")
    return distinct


def _checked_model(
    structure: Structure, frequencies: Real, settings: Settings, mesh_frequency: float | None
) -> "MeshedModel":
    from hpcmimo.mom.model import discretise

    if not structure.ports:
        raise InputError("the antenna has no port; give at least one")
    mesh_frequency = frequencies[-1] if mesh_frequency is None else _distinct([mesh_frequency])[0]
    model = discretise(structure, SPEED_OF_LIGHT / mesh_frequency, settings.refinement)
    corners = model.elements.corners
    cell = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max() * frequencies[-1] / SPEED_OF_LIGHT
    if cell > 2:
        raise InputError(f"the mesh has edges of {cell:.3g} wavelengths. Check its unit and the frequency")
    if cell > 0.2:
        warnings.warn(
            f"the mesh is too coarse for {frequencies[-1]:.6g} Hz: its longest edge is {cell:.2g} wavelengths. "
            "Keep edges below 0.2 wavelengths, better 0.1, by a finer mesh or a higher refinement",
            ModelWarning,
            3,
        )
    # In the matrix the charges outweigh the currents by 1/(kd)², until rounding leaves nothing of the currents.
    size = np.ptp(corners.reshape(-1, 3), axis=0).max() * frequencies[0] / SPEED_OF_LIGHT
    tiny = f"at {frequencies[0]:.6g} Hz the antenna is only {size:.2g} wavelengths across"
    if size < 1e-6:
        raise InputError(f"{tiny}, too small to solve. Check the units of lengths and frequency")
    if size < 3e-4:
        warnings.warn(f"{tiny}, and rounding may spoil its radiation resistance", ModelWarning, 3)
    return model


def _has_petsc() -> bool:
    return all(importlib.util.find_spec(name) for name in ("petsc4py", "mpi4py"))


def _require_petsc() -> None:
    if not _has_petsc():
        raise InputError(
            "this solve needs PETSc, but petsc4py or mpi4py is not installed. "
            "Install hpcmimo[petsc], or solve on one rank with LAPACK"
        )


def _linear_solver(
    model: "MeshedModel", settings: Settings, cost: "Cost", frequencies: int, team: MatrixTeam, checkpoint: Path | None
) -> Any:
    from hpcmimo.mom.costs import tolerance_for

    if team.size > 1 and settings.linear_solver == "lapack":
        raise InputError(f"LAPACK cannot share a solve among {team.size} ranks; let linear_solver be 'auto' or 'petsc'")
    need, have = cost.memory / team.size, min(team.gather(usable_memory()))
    if need > have:
        advice = "Use a coarser mesh" if cost.compressed else 'Use matrix = "compressed" or a coarser mesh'
        raise InputError(
            f"the matrix of {model.unknowns:,} unknowns needs {need / 1e9:,.1f} GB of memory in one process, and the "
            f"machine has {have / 1e9:,.1f} GB. {advice}, or share the solve among the ranks of more nodes"
        )
    with_petsc = settings.linear_solver == "petsc" or (team.size > 1 and (_has_petsc() or not cost.compressed))
    if with_petsc:
        _require_petsc()
        from hpcmimo.mom import petsc
    if cost.compressed:
        from hpcmimo.mom.compressed.solver import CompressedSolver
        from hpcmimo.mom.journal import Journal
        from hpcmimo.mom.krylov import iterate

        krylov = partial(petsc.iterate, options=settings.petsc_options) if with_petsc else iterate
        journal = Journal(checkpoint, model, settings, team)
        return CompressedSolver(model, tolerance_for(settings, frequencies), team, journal, krylov)
    if with_petsc:
        return petsc.PetscSolver(model, team.comm, settings.petsc_options)
    from hpcmimo.mom.lapack import LapackSolver

    return LapackSolver(model)
