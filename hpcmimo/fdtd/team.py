"""The ranks that share a run, and their halo exchange."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcmimo.antennas.team import Ranks
from hpcmimo.errors import SolveError
from hpcmimo.fdtd.block import Subdomain
from hpcmimo.fdtd.huygens import overlap

Result = TypeVar("Result")


class GridTeam(Ranks):
    def together(self, work: Callable[[], Result]) -> Result:
        """Do work that may run out of memory or disk on one rank, and fail on all if it does."""
        fault = ""
        try:
            result = work()
        except MemoryError:
            fault = "the FDTD grid does not fit in memory: use a larger cell, or ranks on more nodes"
        except OSError as error:
            fault = f"the FDTD run could not write its checkpoint: {error}"
        for message in filter(None, self.gather(fault)):
            raise SolveError(message)
        return result


class Halo:
    """The halo exchange after each pass. A halo may be deeper than the next block, so any two ranks may exchange."""

    def __init__(self, block: Subdomain, team: GridTeam) -> None:
        self._block, self._team = block, team
        self._sends: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._receives: list[tuple[int, np.ndarray, np.ndarray]] = []
        for other in range(team.size):
            if other != team.rank:
                outward = overlap(block.owned, block.layout.held(other))
                inward = overlap(block.held, block.layout.owned[other])
                for box, parcels in ((outward, self._sends), (inward, self._receives)):
                    for view in [] if box is None else block.views(box):
                        parcels.append((other, view, view if view.flags.c_contiguous else view.copy()))

    def exchange(self) -> None:
        if self._team.size == 1:
            return
        comm, block = self._team.comm, self._block
        requests = [comm.Irecv(buffer, other) for other, _, buffer in self._receives]
        for other, view, buffer in self._sends:
            if buffer is not view:
                buffer[...] = view
            requests.append(comm.Isend(buffer, other))
        for request in requests:
            request.Wait()
        for _, view, buffer in self._receives:
            if buffer is not view:
                view[...] = buffer
        # The circuit is small, so every rank keeps all of it. Adding zeros to the owner's value is exact.
        block.values[:] = self._team.total(np.where(block.owned_values, block.values, np.float32(0)))
