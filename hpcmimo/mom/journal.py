"""The finished parts of a long solve on disk, so that a run that was stopped or killed goes on from there."""

import hashlib
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.settings import Settings
from hpcmimo.mom.team import MatrixTeam

Arrays = dict[str, np.ndarray]


class Journal:
    """Only the first rank touches the folder, so any number of ranks can go on. Without a folder nothing is kept."""

    def __init__(self, folder: Path | None, model: MeshedModel, settings: Settings, team: MatrixTeam) -> None:
        self._folder, self._team = folder, team
        digest = hashlib.sha256(repr((settings, model.loads)).encode())
        if folder is not None:
            gaps = model.ports.data, model.ports.indices, model.load_gaps.data, model.load_gaps.indices
            for array in (model.elements.corners, model.elements.radius, model.conductivity, *gaps):
                digest.update(array.tobytes())
        self._identity = digest.hexdigest()[:16]

    def kept(self, part: str, compute: Callable[[], Arrays]) -> Arrays:
        """A part from its file, or else computed and then saved. The call is collective."""
        if self._folder is None:
            return compute()
        path, leads = self._folder / f"{self._identity}-{part}.npz", self._team.rank == 0
        if arrays := self._team.agree(_read(path) if leads else {}):
            return arrays
        arrays = compute()
        with self._team.together():
            if leads:
                self._folder.mkdir(parents=True, exist_ok=True)
                np.savez(path, allow_pickle=False, **arrays)
        return arrays


def _read(path: Path) -> Arrays:
    """Nothing if the file is missing, cut short or damaged, which the checksums of a zip file reveal."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
        return {}
