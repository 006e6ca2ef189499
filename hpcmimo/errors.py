"""What hpcmimo raises and warns of."""


class InputError(ValueError):
    """Input that cannot be run. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """A solve whose result cannot be trusted. Where ranks share the solve, all of them raise it."""


class Stopped(Exception):
    """Work was asked to stop and did. What is finished is kept, and a rerun continues."""


class ModelWarning(UserWarning):
    """A model is used outside the range in which it is accurate."""
