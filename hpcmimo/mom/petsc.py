"""Solves that ranks share through PETSc: of a dense matrix whose rows are spread over them, or of any operator.

Where PETSc has real scalars, each complex number becomes two real ones side by side, and each entry a 2 × 2 block.
"""

import ctypes
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import petsc4py
from mpi4py import MPI

from hpcmimo.compiled.jit import kernel
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.errors import ModelWarning, SolveError, Stopped
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.krylov import MOST_ITERATIONS, RESTART, Operator
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.schwarz import Schwarz
from hpcmimo.mom.team import MatrixTeam

# Each rank starts PETSc for itself, since ranks outside the solve may never get here. Signals stay the program's.
petsc4py.init(["hpcmimo", "-no_signal_handler"], comm=MPI.COMM_SELF)

from petsc4py import PETSc  # noqa: E402

_IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
_SCALARS = 1 if _IS_COMPLEX else 2
_TOLERANCE = 1e-10
_REORTHOGONALISE = "-ksp_{}_cgs_refinement_type refine_ifneeded".format(
    "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
)
# Whatever tolerance the options ask for, a larger true residual than this is never accepted.
_WORST_RESIDUAL = 1e-5


class PetscSolver:
    """Solves a model at one frequency after another. Every call is collective."""

    def __init__(self, model: MeshedModel, comm: Any = None, options: str = "") -> None:
        self._comm: Any = MPI.COMM_SELF if comm is None else comm
        self._model, self._options, self._team = model, options, MatrixTeam(self._comm)
        self.rows = self._team.rows(model.unknowns)
        self.iterations: list[int] = []  # of each port, in the last solve
        with self._team.together():
            own = np.array(self.rows, int)
            self._schwarz = Schwarz(model, self.rows, own)
            self._block = MatrixBlock(model, own, np.arange(model.unknowns), self._schwarz.near)

    def fill(self, frequency: float) -> np.ndarray:
        """This rank's rows, one column after the other, as PETSc keeps them."""
        with self._team.together():
            columns = np.zeros((_SCALARS * self._model.unknowns, _SCALARS * len(self.rows)), PETSc.ScalarType)
            for rows, values in self._block.parts(frequency):
                (_add_complex if _IS_COMPLEX else _add_real)(rows, values, columns)
        return columns

    def currents(self, frequency: float) -> Complex:
        """The currents (unknowns, ports) for 1 V behind each port's termination, on every rank."""
        with _session(self._options) as kept:
            return self._solve(frequency, kept)

    def _solve(self, frequency: float, kept: Any) -> Complex:
        columns: Any = self.fill(frequency)
        sizes = columns.shape[::-1]
        matrix = kept(PETSc.Mat().createDense((sizes, sizes), array=columns.ravel(), comm=self._comm))
        matrix.assemble()
        chosen = {name: PETSc.Options().getString(name, "") for name in ("ksp_type", "pc_type")}
        if chosen["pc_type"] == "lu":
            return self._checked(matrix, self._direct(matrix, kept), frequency, kept)
        try:
            return self._checked(matrix, self._krylov(matrix, frequency, kept), frequency, kept)
        except SolveError:
            if any(chosen.values()) or PETSc.Options().hasName("ksp_max_it") or not self._direct_package():
                raise
        return self._checked(matrix, self._direct(matrix, kept), frequency, kept)

    def _krylov(self, matrix: Any, frequency: float, kept: Any) -> Any:
        ksp = _gmres(matrix, self._schwarz, _TOLERANCE, self._comm, kept)
        if ksp.getPC().getType() == "python":
            self._schwarz.factorise(frequency, self._team)
        return ksp

    def _direct_package(self) -> str | None:
        if self._comm.size == 1:
            return "petsc"
        return next((name for name in ("scalapack", "elemental") if PETSc.Sys.hasExternalPackage(name)), None)

    def _direct(self, matrix: Any, kept: Any) -> Any:
        package = self._direct_package()
        if package is None:
            raise SolveError(
                "-pc_type lu on several ranks needs a PETSc built with ScaLAPACK or Elemental; "
                "leave it out for a Krylov solve"
            )
        ksp = kept(PETSc.KSP().create(self._comm))
        ksp.setOperators(matrix if package == "petsc" else kept(matrix.convert(package, PETSc.Mat())))
        ksp.setType("preonly")
        ksp.setTolerances(rtol=_TOLERANCE)
        ksp.getPC().setType("lu")
        ksp.getPC().setFactorSolverType(package)
        ksp.setFromOptions()
        return ksp

    def _checked(self, matrix: Any, ksp: Any, frequency: float, kept: Any) -> Complex:
        """Solve port by port, and believe only the residual that the matrix itself gives."""
        # A direct solver may share the rows out differently from the matrix, so each has its own vectors.
        solution, voltage = map(kept, ksp.getOperators()[0].createVecs())
        current, product = map(kept, matrix.createVecs())
        limit = min(max(1e3 * _TOLERANCE, 10 * ksp.getTolerances()[0]), _WORST_RESIDUAL)
        currents, self.iterations = [], []
        for port, gap in enumerate(self._model.ports.toarray()):
            _solve_without_gil(ksp, _scattered(gap, voltage), solution)
            currents.append(_gathered(solution, self._comm))
            matrix.mult(_scattered(currents[-1], current), product)
            error = self._comm.bcast(np.linalg.norm(_gathered(product, self._comm) - gap) / np.linalg.norm(gap))
            self.iterations.append(ksp.getIterationNumber())
            if not error <= limit:
                raise SolveError(
                    f"PETSc's {ksp.getType()} did not converge for ports[{port}] at {frequency:.6g} Hz: after "
                    f"{self.iterations[-1]} iterations the true residual is {error:.1e}, above {limit:.0e}. "
                    "Raise -ksp_max_it, lower -ksp_rtol, or solve directly with -pc_type lu or LAPACK"
                )
        return np.stack(currents, axis=1)


def iterate(
    times: Operator, schwarz: Schwarz, voltages: Complex, tolerance: float, team: MatrixTeam, options: str = ""
) -> tuple[Complex, int]:
    """As `krylov.iterate`, with the operator as a shell matrix, and PETSc's Krylov vectors spread over the ranks."""
    comm: Any = MPI.COMM_SELF if team.comm is None else team.comm
    sizes = _SCALARS * len(rows := team.rows(len(voltages))), _SCALARS * len(voltages)
    interruptions = []

    def monitor(ksp: Any, iteration: int, residual: float) -> None:
        try:
            team.report(f"iteration {iteration}, residual {residual / np.linalg.norm(voltages):.1e} of {tolerance:.0e}")
        except (Stopped, SolveError) as error:
            # An exception must not pass through PETSc, so the solve is made to end by itself.
            interruptions.append(error)
            ksp.setTolerances(max_it=1)

    with _session(options) as kept:
        shell = _Shell(lambda currents: times(currents)[rows.start : rows.stop], comm)
        matrix = kept(PETSc.Mat().createPython((sizes, sizes), shell, comm=comm))
        matrix.setUp()
        ksp = _gmres(matrix, schwarz, tolerance, comm, kept)
        if (name := ksp.getPC().getType()) not in ("python", "none"):
            raise SolveError(f'-pc_type {name} needs the entries of the matrix. Remove it, or set matrix = "dense"')
        ksp.setMonitor(monitor)
        solution, voltage = map(kept, matrix.createVecs())
        ksp.solve(_scattered(voltages, voltage), solution)
        if interruptions:
            raise interruptions[0]
        return _gathered(solution, comm), ksp.getIterationNumber()


def _gmres(matrix: Any, schwarz: Schwarz, tolerance: float, comm: Any, kept: Any) -> Any:
    """The default Krylov solver, as changed by PETSc's options."""
    ksp = kept(PETSc.KSP().create(comm))
    ksp.setOperators(matrix)
    ksp.setType("gmres")
    ksp.setGMRESRestart(RESTART)
    ksp.setTolerances(rtol=tolerance, max_it=MOST_ITERATIONS)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_Shell(schwarz.apply, comm))
    if PETSc.Options().getString("ksp_type", "gmres") == "gmres":
        # On the right, the residual that GMRES watches is the true one.
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
    with _options(_REORTHOGONALISE, default=True):
        ksp.setFromOptions()
    return ksp


class _Shell:
    """What PETSc calls for a matrix or a preconditioner of type "python". The operator gives this rank's rows."""

    def __init__(self, operator: Operator, comm: Any) -> None:
        self._operator, self._comm = operator, comm

    def apply(self, _: Any, given: Any, result: Any) -> None:
        result.setArray(self._operator(_gathered(given, self._comm)).view(PETSc.ScalarType))

    mult = apply


@contextmanager
def _session(options: str) -> Iterator[Callable[[Any], Any]]:
    """Apply options and reword PETSc's errors. It gives a function that has an object destroyed at the end."""

    def kept(thing: Any) -> Any:
        # The garbage collector would not free PETSc's objects on all ranks at the same point.
        objects.callback(thing.destroy)
        return thing

    try:
        with _options(options), ExitStack() as objects:
            yield kept
    except PETSc.Error as error:
        lines = [line.split("]", 1)[-1].strip() for line in str(error).splitlines() if "() at " not in line]
        raise SolveError(f"PETSc failed: {' '.join(lines)}. Check petsc_options and PETSC_OPTIONS") from error


def _solve_without_gil(ksp: Any, voltage: Any, solution: Any) -> None:
    """petsc4py holds the GIL, which would silence the process's other threads for the whole of a factorisation."""
    if ksp.getPC().getType() == "python":  # each iteration passes through Python, which lets them run
        ksp.solve(voltage, solution)
    elif code := ctypes.CDLL(PETSc.__file__).KSPSolve(*(ctypes.c_void_p(x.handle) for x in (ksp, voltage, solution))):
        raise PETSc.Error(code)


def _gathered(vector: Any, comm: Any) -> Complex:
    """All of a distributed vector, on every rank."""
    counts = np.diff(vector.getOwnershipRanges())
    whole = np.empty(counts.sum(), PETSc.ScalarType)
    comm.Allgatherv(vector.getArray(readonly=True), (whole, counts))
    return whole.view(complex)


def _scattered(whole: np.ndarray, vector: Any) -> Any:
    """A distributed vector, set to values that every rank has."""
    vector.setArray(whole.astype(complex).view(PETSc.ScalarType)[slice(*vector.getOwnershipRange())])
    return vector


@contextmanager
def _options(text: str, default: bool = False) -> Iterator[None]:
    """PETSc's options are global. These hold for a while: over those of the environment, or as defaults under them."""
    database, given = PETSc.Options(), PETSc.Options().create()
    given.insertString(text)
    before, ours = database.getAll(), given.getAll()
    given.destroy()
    ours = {name: value for name, value in ours.items() if not (default and name in before)}
    for name, value in ours.items():
        database[name] = value or None
    try:
        yield
        # Older bindings cannot tell which options were read.
        if not default and hasattr(database, "used") and (unused := [n for n in ours if not database.used(n)]):
            warnings.warn(f"PETSc made no use of the option -{unused[0]}; check its spelling", ModelWarning, 2)
    finally:
        for name in ours:
            del database[name]
            if name in before:
                database[name] = before[name] or None


@kernel
def _add_complex(rows: Index, values: Complex, columns: Complex) -> None:
    for n in range(len(columns)):
        for i, m in enumerate(rows):
            columns[n, m] += values[i, n]


@kernel
def _add_real(rows: Index, values: Complex, columns: Real) -> None:
    for n in range(len(columns) // 2):
        for i, m in enumerate(rows):
            columns[2 * n, 2 * m] += values[i, n].real
            columns[2 * n, 2 * m + 1] += values[i, n].imag
            columns[2 * n + 1, 2 * m] -= values[i, n].imag
            columns[2 * n + 1, 2 * m + 1] += values[i, n].real
