"""hpcmimo example"""

import shutil
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from hpcmimo.cli.shared import print_table
from hpcmimo.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the jobs inside the package; a checkout has them beside it.
_JOBS = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"


def example(
    name: str | None = None, /, *, output: Annotated[Path, Parameter(name=["--output", "-o"])] = Path()
) -> None:
    """List the bundled jobs, or copy one out with the files that it reads.

    Parameters
    ----------
    name
        The job to copy.
    output
        The folder to copy it into.
    """
    jobs = {path.stem: path for path in sorted(_JOBS.glob("*.toml"))}
    if name is None:
        print_table([[stem, _summary(path)] for stem, path in jobs.items()], left=[0, 1])
        return
    from hpcmimo.job.fields import suggestion
    from hpcmimo.job.job import Job

    if (path := jobs.get(name.lower().removesuffix(".toml"))) is None:
        raise InputError(f'There is no example "{name}". {suggestion(name, jobs)}')
    files = [path.name, *Job.load(path).source.files.hashes]
    for file in files:
        if (output / file).exists() and (output / file).read_bytes() != (_JOBS / file).read_bytes():
            raise InputError(
                f"{output / file} exists and differs, so nothing is copied. Choose another folder with -o."
            )
    try:
        for file in files:
            (output / file).parent.mkdir(parents=True, exist_ok=True)
            if not (output / file).exists():
                shutil.copyfile(_JOBS / file, output / file)
            print(output / file)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}). Choose another folder with -o.") from None
    print(f"Run it with: hpcmimo run {output / path.name}")


def _summary(path: Path) -> str:
    """The first sentence of a job's opening comment."""
    comment = " ".join(
        line[2:] for line in path.read_text(encoding="utf-8").partition("\n[")[0].splitlines() if line[:2] == "# "
    )
    return comment.partition(". ")[0].removesuffix(".")
