"""What several subcommands have in common."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

if TYPE_CHECKING:
    from hpcmimo.job.job import Job

COMPLETE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75

JobFile = Annotated[Path, Parameter(help="The job file.")]
Store = Annotated[Path, Parameter(help="The store that a run wrote.")]
Settings = Annotated[
    list[str] | None,
    Parameter(name="--set", negative="", help='KEY=VALUE overrides the job, as in --set "sweep.frequency=2.4 GHz".'),
]
Picture = Annotated[Path | None, Parameter(name=["--output", "-o"], help="The picture to write: .png, .svg or .pdf.")]
Flag = Annotated[bool, Parameter(negative="", show_default=False)]


def load_job(path: Path, settings: Sequence[str] | None) -> "Job":
    from hpcmimo.job.document import parse_setting
    from hpcmimo.job.job import Job

    return Job.load(path, dict(map(parse_setting, settings or ())))


def picture_beside(store: Path, variable: str = "capacity") -> Path:
    store = store if store.name not in ("", "..") else store.resolve()
    return store.with_name(f"{store.name.removesuffix('.zarr')}.{variable}.png")


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Columns, aligned to the right but for those in `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())
