"""How a job is run. Nothing here changes its values."""

import re
from dataclasses import dataclass

from hpcmimo.errors import InputError

BACKENDS = ("serial", "dask")


@dataclass(frozen=True)
class Options:
    backend: str | None = None
    workers: int | None = None
    shard: str | None = None  # "I/N"
    overwrite: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        if self.backend not in (None, *BACKENDS):
            raise InputError(f"--backend {self.backend}: unknown. Use one of: {', '.join(BACKENDS)}.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers}: give at least 1.")
        if self.backend == "serial" and (self.workers or 1) > 1:
            raise InputError("--workers: the serial backend has one. Use --backend dask for more.")
        if self.share[1] > 1 and self.overwrite:
            raise InputError("--overwrite: shards would erase each other's work. Remove the store first.")

    @property
    def share(self) -> tuple[int, int]:
        """This run's shard, and how many there are."""
        match = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", self.shard or "0/1")
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"--shard {self.shard}: write I/N with I from 0 to N − 1, such as 0/4.")
        return int(match[1]), int(match[2])
