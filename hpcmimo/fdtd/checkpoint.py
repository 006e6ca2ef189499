"""A run's state on disk: one file for each rank and step, which appears whole or not at all."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hpcmimo.fdtd.team import GridTeam


class Checkpoints:
    """The files of one run. `identity` stands for everything that the state depends on, the split included."""

    def __init__(self, folder: Path, identity: str, team: GridTeam) -> None:
        self._folder, self._identity, self._team = folder, identity, team
        self._prefix = f"rank{team.rank}-step"

    def save(self, step: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Write the state. The previous one goes only when every rank has written, so one set is always whole."""
        path = self._folder / f"{self._prefix}{step}.npz"

        def write() -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            with path.with_suffix(".partial").open("wb") as file:
                np.savez(file, allow_pickle=False, identity=np.array(f"{self._identity} {path.name}"), **arrays)
                file.flush()
                os.fsync(file.fileno())
            path.with_suffix(".partial").replace(path)

        def tidy() -> None:
            for older in self._folder.glob(f"{self._prefix}*"):
                if older != path:
                    older.unlink(missing_ok=True)

        self._team.together(write)
        self._team.together(tidy)

    def load(self) -> tuple[int, dict[str, np.ndarray]] | None:
        """The latest step that every rank can read, with this rank's arrays."""
        stems = (path.stem.removeprefix(self._prefix) for path in self._folder.glob(f"{self._prefix}*.npz"))
        steps = set.intersection(*self._team.gather({int(stem) for stem in stems if stem.isdecimal()}))
        for step in sorted(steps, reverse=True):
            arrays = self._read(self._folder / f"{self._prefix}{step}.npz")
            if all(self._team.gather(bool(arrays))):
                return step, arrays
        return None

    def _read(self, path: Path) -> dict[str, np.ndarray]:
        # A zip file carries a checksum of each member, which reading verifies.
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                fits = str(archive["identity"]) == f"{self._identity} {path.name}"
                return {name: archive[name] for name in archive.files} if fits else {}
        except (OSError, ValueError, KeyError, EOFError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
            return {}
