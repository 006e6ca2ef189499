"""Running DFTs of the Huygens surfaces' samples that one rank owns."""

import itertools
from dataclasses import replace

import numpy as np

from hpcmimo.fdtd import kernels
from hpcmimo.fdtd.block import Subdomain
from hpcmimo.fdtd.huygens import clip, patches_of, radiator_of
from hpcmimo.fdtd.model import GridModel
from hpcmimo.fdtd.team import GridTeam


class Monitor:
    def __init__(self, model: GridModel, block: Subdomain, courant: float, stride: int) -> None:
        """Samples are taken every `stride` steps."""
        self._model, self._block, self._courant, self._stride = model, block, courant, stride
        self._patches = [replace(p, panels=clip(p.panels, block.owned)) for p in patches_of(model.boxes, model.band)]
        offsets = [
            block.offsets(panel.sampled, np.indices(panel.shape).reshape(3, -1).T + panel.box[0])
            for patch in self._patches
            for panel in patch.panels
        ]
        self._offsets = np.concatenate([np.zeros(0, int), *offsets])
        self.spectra = np.zeros((2 * len(model.omegas), len(self._offsets)), np.float32)  # real and imaginary rows

    def sample(self, step: int) -> None:
        """Add the fields as they are after `step` steps."""
        phases = np.exp(-1j * self._model.omegas * self._courant * step) * self._stride
        kernels.accumulate(self.spectra, self._block.state.take(self._offsets), phases.view(float).astype(np.float32))

    def radiators(self, team: GridTeam) -> dict[str, np.ndarray]:
        """The patches' centres, radii and, for each, coefficients (frequencies, 3, harmonics) padded with zeros."""
        grid, omegas = self._model.grid, self._model.omegas
        result = {
            "centres": np.reshape([grid.origin + patch.centre * grid.cell for patch in self._patches], (-1, 3)),
            "radii": np.array([patch.radius * grid.cell for patch in self._patches]),
            "harmonics": np.zeros((len(self._patches), len(omegas)), int),
        }
        start = 0
        for n, patch in enumerate(self._patches):
            bounds = list(itertools.accumulate((panel.size for panel in patch.panels), initial=start))
            start, fitted = bounds[-1], []
            for f, omega in enumerate(omegas):
                # H is sampled half a step before E.
                lag = np.exp(0.5j * omega * self._courant)
                spectra = [
                    np.array([1, 1j]) @ self.spectra[2 * f : 2 * f + 2, first:last] * lag ** (panel.sampled // 3)
                    for panel, (first, last) in zip(patch.panels, itertools.pairwise(bounds), strict=True)
                ]
                fitted.append(radiator_of(patch, spectra, omega, grid).coefficients[0])
            result["harmonics"][n] = counts = [part.shape[1] for part in fitted]
            padded = [np.pad(part, ((0, 0), (0, max(counts) - part.shape[1]))) for part in fitted]
            result[f"coefficients{n}"] = np.ascontiguousarray(padded)
        # Summing comes last, so that no rank waits for another between patches.
        return {name: team.total(part) if name.startswith("coefficients") else part for name, part in result.items()}
