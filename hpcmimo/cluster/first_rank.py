"""One call on all MPI ranks: the first rank leads the run, and the others do its tasks until it has a result."""

import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from hpcmimo.cluster.ranks import MpiWorld
from hpcmimo.cluster.signals import on_stop_signal
from hpcmimo.errors import InputError, SolveError, Stopped

Result = TypeVar("Result")


def on_first_rank(lead: Callable[[MpiWorld], Result], *, raise_if_signalled: bool = False) -> Result:
    """Call `lead` on rank 0 while the other ranks do its tasks. All return its result, or raise its error.

    With `raise_if_signalled`, a signal to any rank raises Stopped on all, even if it came too late to stop the work.
    """
    world = MpiWorld()
    with on_stop_signal(world.stop.on_signal):
        try:
            result = _lead(world, lead) if world.comm.rank == 0 else _follow(world)
            if raise_if_signalled and world.comm.allreduce(world.stop.signalled):
                raise Stopped("stopped after the last task; the same call gives the result")
            return result
        finally:
            world.comm.Free()


def _lead(world: MpiWorld, lead: Callable[[MpiWorld], Result]) -> Result:
    try:
        result = lead(world)
        world.announce(("result", result))
    except BaseException as error:
        kind = next((kind for kind in (InputError, Stopped) if isinstance(error, kind)), SolveError)
        world.announce(("error", kind(str(error))))
        raise
    return result


def _follow(world: MpiWorld) -> Any:
    try:
        # Imported here, so that the first rank can report bad input before the solvers have been loaded.
        from hpcmimo.cluster.backends.mpi import serve

        while (message := world.announce())[0] == "work":
            serve(world, *message[1])
    except BaseException:
        world.abort(traceback.format_exc())
    if message[0] == "error":
        raise message[1]
    return message[1]
