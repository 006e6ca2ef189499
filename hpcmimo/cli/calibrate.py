"""hpcmimo calibrate"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from hpcmimo.cli.compare import SurveyFile, finish
from hpcmimo.cli.run import led
from hpcmimo.cli.shared import COMPLETE, JobFile, Settings, load_job, print_table
from hpcmimo.cluster.options import Options

if TYPE_CHECKING:
    import xarray as xr

    from hpcmimo.cluster.ranks import MpiWorld


def calibrate(
    job: JobFile,
    survey: SurveyFile,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    settings: Settings = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm_jobs: int | None = None,
) -> int:
    """Fit a job's materials, roughness and clutter to a site survey, and write the job with the fitted scene.

    Parameters
    ----------
    output
        The new job. By default the job's name with -calibrated, in the current folder.
    backend
        serial, dask or mpi. This and the next three are as in `hpcmimo run`.
    """
    options, path = Options(backend, workers, scheduler, slurm_jobs), output or Path(f"{job.stem}-calibrated.toml")

    def lead(world: "MpiWorld | None") -> int:
        from hpcmimo.planner.documents import check_job_path
        from hpcmimo.planner.runs import Runner
        from hpcmimo.planner.survey.calibration import calibrate_job

        options.check()
        check_job_path(loaded := load_job(job, settings), path)
        result = calibrate_job(loaded, survey, runner := Runner(options, world))
        result.save(path)
        _print_parameters(result.parameters)
        scores = result.after.attrs
        print(
            f"\n{result.verdict}\nThere, the fitted multi-wall model has {scores['rms_multi_wall']:.1f} dB, "
            f"and the log-distance model {scores['rms_log_distance']:.1f} dB.\nJob: {path}"
        )
        finish(runner.warnings, path.with_suffix(".survey.png"), {"Before": result.before, "After": result.after})
        return COMPLETE

    return led(options, lead)


def _print_parameters(table: "xr.Dataset") -> None:
    rows = [["parameter", "given", "fitted", "uncertainty", "", ""]]
    columns = (table[name].values for name in ("parameter", "given", "fitted", "uncertainty", "unit", "informed"))
    for name, given, fitted, uncertainty, unit, informed in zip(*columns, strict=True):
        decimals = min(max(1 - math.floor(math.log10(uncertainty or 1)), 1), 4)
        numbers = (f"{value:z.{decimals}f}" for value in (given, fitted))
        rows.append(
            [name, *numbers, f"± {uncertainty:.{decimals}f}", unit, "" if informed else "the survey says little"]
        )
    print_table(rows, left=[0, 4, 5])
