"""The `hpcmimo` command. Each subcommand imports what it needs only when it runs, so that --help is instant."""

import importlib.util
import os
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError

from hpcmimo.cli.shared import BAD_INPUT, FAILED, STOPPED, warn
from hpcmimo.errors import InputError, SolveError, Stopped

app = App(
    name="hpcmimo",
    help="MIMO capacity of real antenna arrays over real floors. Add --debug to any command for tracebacks.",
    result_action="return_value",
    help_format="plaintext",
)
_COMMANDS = (
    "run",
    "check",
    "status",
    "plot",
    "paths",
    "antenna",
    "export",
    "report",
    "import_",
    "submit",
    "doctor",
    "example",
)
for rank, name in enumerate(name for name in _COMMANDS if importlib.util.find_spec(f"hpcmimo.cli.{name}")):
    app.command(getattr(importlib.import_module(f"hpcmimo.cli.{name}"), name), name=name.rstrip("_"), sort_key=rank)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    debug = "--debug" in arguments
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = warnings.showwarning if debug else lambda message, *_, **__: warn(str(message))
            return app([word for word in arguments if word != "--debug"], exit_on_error=False) or 0
    except CycloptsError:
        return BAD_INPUT
    except (KeyboardInterrupt, Stopped):
        print("Stopped.", file=sys.stderr)
        return STOPPED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if debug:
            sys.excepthook(type(error), error, error.__traceback__)
        known = isinstance(error, InputError | SolveError)
        print(f"error: {error}" if known else f"error: {error!r}. --debug shows where it arose.", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
