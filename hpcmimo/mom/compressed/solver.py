"""Currents from the hierarchical matrix, port by port, each checked against exact rows of the matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcmimo.constants import Complex, Index, Real
from hpcmimo.errors import SolveError
from hpcmimo.mom.compressed.matrix import HierarchicalMatrix
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.journal import Arrays, Journal
from hpcmimo.mom.krylov import Operator, iterate
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.schwarz import Schwarz
from hpcmimo.mom.team import MatrixTeam

Krylov = Callable[[Operator, Schwarz, Complex, float, MatrixTeam], tuple[Complex, int]]

# As multiples of the tolerance: the residual at which GMRES stops, and the largest one that is accepted.
_AIM, _LIMIT = 0.1, 3.0
# A resonance magnifies the error of the blocks. They are then filled again, with these shares of the tolerance.
_TIGHTENING = (1.0, 3e-2, 1e-3)
_RANDOM_ROWS, _PORT_ROWS = 96, 32


class CompressedSolver:
    """Solves a model at one frequency after another. Every call is collective."""

    def __init__(
        self, model: MeshedModel, tolerance: float, team: MatrixTeam, journal: Journal, krylov: Krylov = iterate
    ) -> None:
        self._model, self._tolerance = model, tolerance
        self._team, self._journal, self._krylov = team, journal, krylov
        self.iterations: list[int] = []  # of each port, in the last solve
        self.residuals: list[float] = []  # the same, by the exact rows
        rows, weights = _sampled_rows(model)
        self._rows, self._weights = rows[team.rank :: team.size], weights[team.rank :: team.size]
        with team.together():
            self.matrix = HierarchicalMatrix(model, team)
            self._schwarz = Schwarz(model, team.rows(model.unknowns), np.r_[self.matrix.near_rows, self._rows])
        self._exact = np.zeros((0, model.unknowns), complex)
        self._filled = (0.0, 0)  # the frequency, and the step of tightening

    def currents(self, frequency: float) -> Complex:
        """The currents (unknowns, ports) for 1 V behind each port's termination, on every rank."""
        ports: list[Arrays] = []
        for port in range(count := self._model.ports.shape[0]):
            self._team.heading = f"MoM at {frequency / 1e9:.6g} GHz, port {port + 1} of {count}"
            step = int(ports[-1]["step"]) if ports else 0
            ports.append(self._journal.kept(f"{frequency}-{port}", partial(self._solve, frequency, port, step)))
        self.iterations = [int(port["iterations"]) for port in ports]
        self.residuals = [float(port["residual"]) for port in ports]
        currents, voltages = (np.stack([port[name] for port in ports], axis=1) for name in ("currents", "voltages"))
        # Galerkin's method once more, with these currents as the basis. It makes the admittances reciprocal, and their
        # error of second order in GMRES's residual, which saves weak couplings and small resistances.
        return currents @ np.linalg.solve(currents.T @ voltages, (self._model.ports @ currents).T)

    def _solve(self, frequency: float, port: int, first_step: int) -> Arrays:
        team, limit = self._team, _LIMIT * self._tolerance
        gap = self._model.ports[[port]].toarray()[0].astype(complex)
        where = f"ports[{port}] at {frequency:.6g} Hz"
        for step in range(first_step, len(_TIGHTENING)):
            self._fill(frequency, step)
            currents, iterations = self._krylov(self.matrix.times, self._schwarz, gap, _AIM * self._tolerance, team)
            voltages = self.matrix.times(currents)
            residual = team.agree(np.linalg.norm(voltages - gap) / np.linalg.norm(gap))
            if not residual <= self._tolerance:
                raise SolveError(
                    f"the compressed solve did not converge for {where}: after {iterations} iterations the true "
                    f'residual is {residual:.1e}, above {self._tolerance:g}. Use matrix = "dense" or a larger tolerance'
                )
            errors = self._weights * abs(self._exact @ currents - voltages[self._rows]) ** 2
            residual = team.agree(residual + np.sqrt(sum(team.gather(errors.sum()))) / np.linalg.norm(gap))
            if residual <= limit:
                figures = {"step": step, "iterations": iterations, "residual": residual}
                return {"currents": currents, "voltages": voltages} | {k: np.array(v) for k, v in figures.items()}
        raise SolveError(
            f"the compressed matrix is not accurate enough for {where}: exact rows of the matrix give a residual of "
            f'{residual:.1e}, above {limit:g}. Use matrix = "dense"'
        )

    def _fill(self, frequency: float, step: int) -> None:
        if self._filled == (frequency, step):
            return
        model, near, before = self._model, self._schwarz.near, self._filled[0]
        self._filled = (0.0, 0)
        if frequency != before:
            self._schwarz.factorise(frequency, self._team)
            with self._team.together():
                if len(self._rows):
                    self._exact = MatrixBlock(model, self._rows, np.arange(model.unknowns), near).couplings(frequency)
                    self._exact += model.lumped(frequency)[self._rows]
        self.matrix.fill(frequency, self._tolerance * _TIGHTENING[step], near)
        self._filled = (frequency, step)


def _sampled_rows(model: MeshedModel) -> tuple[Index, Real]:
    """Rows in the ports' gaps and a random sample of the others, and how many rows each of them stands for."""
    at_ports = np.unique(abs(model.ports).argmax(axis=1)[:: -(-model.ports.shape[0] // _PORT_ROWS)])
    others = np.setdiff1d(np.arange(model.unknowns), at_ports)
    drawn = np.random.default_rng(0).permutation(others)[:_RANDOM_ROWS]
    return np.r_[at_ports, drawn], np.r_[np.ones(len(at_ports)), np.full(len(drawn), len(others) / max(len(drawn), 1))]
