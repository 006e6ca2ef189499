"""One port's run, from the pulse until the fields have decayed."""

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from hpcmimo.antennas.geometry import Structure
from hpcmimo.constants import Real
from hpcmimo.errors import InputError, SolveError, Stopped
from hpcmimo.fdtd.block import Subdomain
from hpcmimo.fdtd.checkpoint import Checkpoints
from hpcmimo.fdtd.circuit import build_circuit, signal_delays
from hpcmimo.fdtd.model import GridModel, build_model
from hpcmimo.fdtd.monitor import Monitor
from hpcmimo.fdtd.partition import STEPS_A_PASS, partition
from hpcmimo.fdtd.settings import Settings
from hpcmimo.fdtd.stability import courant_number
from hpcmimo.fdtd.team import GridTeam, Halo

CHECKPOINT_SECONDS = 180.0
PROGRESS_SECONDS = 10.0
_PATIENCE = 1000  # periods after the pulse: enough for a loaded Q of about 300
_WEAKEST_PORT = 1e-2  # of the fed port: single precision cannot follow a weaker one down through its own decay


class Simulation:
    """The state of a run on one rank. Everything that decides anything is the same on all ranks."""

    def __init__(
        self, model: GridModel, settings: Settings, port: int, team: GridTeam, split: tuple[int, int, int] | None = None
    ) -> None:
        self.model, self.settings, self.port, self.team = model, settings, port, team
        band = model.band
        self.courant = min(team.gather(courant_number(model.media, model.line)))
        stride = max(1, min(int(band.sampling_interval / self.courant), 16 * STEPS_A_PASS))
        self.stride = stride - stride % STEPS_A_PASS or stride  # steps between samples of the Huygens surface
        self.interval = self.stride * math.ceil(band.period / self.courant / self.stride)  # between looks at the decay
        patience = band.duration + 10 * model.crossing + _PATIENCE * band.period
        self.limit = settings.max_steps or math.ceil(patience / self.courant)
        self.layout = partition(model.grid.nodes, model.line.boxes, team.size, split)
        circuit = build_circuit(model.media, model.line, model.ports, model.loads, port, band, self.courant)
        self.block = team.together(lambda: Subdomain(model, circuit, self.courant, self.layout, team.rank))
        self.monitor = team.together(lambda: Monitor(model, self.block, self.courant, self.stride))
        self.halo = team.together(lambda: Halo(self.block, team))
        self.step = 0
        self.spectra = np.zeros((len(model.omegas), 2 * len(model.ports)), complex)
        # The largest wave at each port and then the fields' amplitude: so far, and since the last look.
        self.peaks, self.recent = np.zeros((2, len(model.ports) + 1))
        self.level = np.ones(())  # the slowest of them, as a share of its peak

    def advance(self) -> Real:
        """Take `stride` steps and sample the surfaces. Gives the ports' voltages and currents (steps, 2·ports)."""
        steps = self.step + np.arange(self.stride, dtype=float)
        pulse, shares = self.model.band.pulse(steps, self.courant), []
        for first in range(0, self.stride, self.layout.steps):
            shares.append(self.block.advance(pulse[first : first + self.layout.steps]))
            self.halo.exchange()
        signals = self.team.total(np.concatenate(shares))
        self.step += self.stride
        self.monitor.sample(self.step)
        with np.errstate(invalid="ignore", over="ignore"):
            self.spectra += np.exp(-1j * self.courant * np.outer(self.model.omegas, steps)) @ signals
            waves = abs(signals[:, ::2]) + self.settings.resistance * abs(signals[:, 1::2])
        self.recent[:-1] = np.maximum(self.recent[:-1], waves.max(axis=0))
        return signals

    def has_decayed(self) -> bool:
        """Whether the run is over. Raises SolveError if it has diverged or run out of steps."""
        band = self.model.band
        if self.step % self.interval == 0:
            self.recent[-1] = math.sqrt(sum(self.team.gather(self.block.energy())))
            driven = (self.step - self.interval) * self.courant < band.duration
            if not np.isfinite(self.recent).all() or (not driven and self.recent[-1] > 100 * self.peaks[-1]):
                raise SolveError(f"the FDTD run diverged by step {self.step:,}: try a larger margin or another cell")
            self.peaks[:-1] = np.maximum(self.peaks[:-1], self.recent[:-1])
            self.peaks[-1] = max(self.peaks[-1], self.recent[-1] * driven)
            floors = np.append(np.full(len(self.peaks) - 1, _WEAKEST_PORT * self.peaks[:-1].max()), 0)
            self.level[()] = np.max(self.recent / np.maximum(self.peaks, floors + 1e-30))
            self.recent[:] = 0
            if self.level <= self.settings.decay and self.step * self.courant >= band.duration + self.model.crossing:
                return True
        if self.step >= self.limit:
            raise SolveError(
                f"the FDTD fields are still at {self.level:.1e} of their peak after {self.step:,} steps, and must fall "
                f"to {self.settings.decay:g}: raise max_steps, or give a closed or very sharp resonator some loss"
            )
        return False

    def state(self) -> dict[str, np.ndarray]:
        """All that changes as the run goes on, apart from `step`. These are the arrays themselves."""
        changing = {"spectra": self.spectra, "peaks": self.peaks, "recent": self.recent, "level": self.level}
        return {"fields": self.block.state, "surfaces": self.monitor.spectra, **changing}

    def result(self) -> dict[str, np.ndarray]:
        """The ports' voltages and currents (frequencies, ports) and the radiators, all for the same pulse."""
        delays = np.outer(self.model.omegas * self.courant, signal_delays(self.model.ports))
        spectra = self.spectra * np.exp(-1j * delays)
        currents = spectra[:, 1::2] + self.model.in_parallel * spectra[:, ::2]
        voltages = spectra[:, ::2] + self.model.in_series * currents
        labels = {"port": np.array(self.port), "frequencies": self.model.frequencies, "steps": np.array(self.step)}
        return {"voltages": voltages, "currents": currents} | labels | self.monitor.radiators(self.team)


def run_port(
    structure: Structure,
    frequencies: Sequence[float] | Real,
    settings: Settings,
    port: int,
    comm: Any,
    patterns: bool,
    checkpoint: Path | None,
    progress: Callable[[str], None] | None,
    should_stop: Callable[[], bool] | None,
) -> dict[str, np.ndarray]:
    """See `hpcmimo.fdtd.run_port`."""
    if not 0 <= port < len(structure.ports):
        raise InputError(f"there is no port {port}: the antenna has {len(structure.ports)}, counted from 0")
    team = GridTeam(comm)
    run = Simulation(build_model(structure, frequencies, settings, patterns), settings, port, team)
    files = None
    if checkpoint is not None:
        inputs = (astuple(structure), run.model.omegas, astuple(settings), port, patterns, run.courant, team.size)
        files = Checkpoints(checkpoint, _identity(inputs), team)
        _resume(run, files)
    saved = shown = started = time.monotonic()
    first, cells = run.step, math.prod(map(int, run.model.grid.cells))
    while True:
        run.advance()
        if run.has_decayed():
            return run.result()
        now = time.monotonic()
        wishes = (should_stop is not None and should_stop(), now - saved >= CHECKPOINT_SECONDS)
        stop, save = team.total(np.array(wishes, int))
        if files is not None and (stop or save):
            files.save(run.step, run.state())
            saved = time.monotonic()
        if stop:
            raise Stopped(f"the FDTD run of port {port} stopped at step {run.step:,}")
        if progress is not None and team.rank == 0 and now - shown >= PROGRESS_SECONDS:
            shown, rate = now, cells * (run.step - first) / (now - started)
            level, goal = 20 * np.log10([max(float(run.level), 1e-9), settings.decay])
            progress(
                f"FDTD port {port}: step {run.step:,}, fields at {level:.0f} dB of {goal:.0f} dB, "
                f"{rate / 1e6:.0f} Mcells/s"
            )


def _resume(run: Simulation, files: Checkpoints) -> None:
    if found := files.load():
        state = run.state()
        fits = all(name in found[1] and found[1][name].shape == array.shape for name, array in state.items())
        if all(run.team.gather(fits)):
            run.step = found[0]
            for name, array in state.items():
                array[...] = found[1][name]


def _identity(inputs: tuple[Any, ...]) -> str:
    """A digest of nested inputs and of the solver's own source."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
    pending: list[Any] = [inputs]
    for item in pending:
        if isinstance(item, tuple):
            pending += item
        digest.update(repr(len(item) if isinstance(item, tuple) else np.asarray(item).tolist()).encode())
    return digest.hexdigest()
