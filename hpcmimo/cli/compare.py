"""hpcmimo compare"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from hpcmimo.cli.run import led
from hpcmimo.cli.shared import COMPLETE, JobFile, Settings, load_job, print_table, warn
from hpcmimo.cluster.options import Options

if TYPE_CHECKING:
    import xarray as xr

    from hpcmimo.cluster.ranks import MpiWorld

SurveyFile = Annotated[
    Path, Parameter(help="A table with the columns x, y, z, transmitter, and rssi_dbm or path_gain_db.")
]


def compare(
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
    """Predict each link of a site survey with a job, and set the predictions beside the measurements.

    Parameters
    ----------
    output
        The picture: .png, .svg or .pdf. By default the job's name with .survey.png, in the current folder. The errors
        on the plan are drawn beside it.
    backend
        serial, dask or mpi. This and the next three are as in `hpcmimo run`.
    """
    options, path = Options(backend, workers, scheduler, slurm_jobs), output or Path(f"{job.stem}.survey.png")

    def lead(world: "MpiWorld | None") -> int:
        from hpcmimo.planner.runs import Runner
        from hpcmimo.planner.survey.comparison import compare_job, comparison_tables, explanation
        from hpcmimo.plots.figure import check_picture_path

        options.check()
        check_picture_path(path)
        result = compare_job(load_job(job, settings), survey, runner := Runner(options, world))
        for table in comparison_tables(result):
            print_table(table, left=[0])
            print()
        print(explanation(result))
        finish(runner.warnings, path, {"Prediction": result})
        return COMPLETE

    return led(options, lead)


def finish(warnings: list[str], path: Path, comparisons: Mapping[str, "xr.Dataset"]) -> None:
    """Give the warnings, draw the comparisons, and draw the errors of the last one on the plan."""
    from hpcmimo.plots.survey import plot_agreement, plot_errors

    for text in dict.fromkeys(warnings):
        warn(text)
    plot_agreement(path, comparisons)
    plot_errors(on_plan := path.with_stem(f"{path.stem}-errors"), [*comparisons.values()][-1])
    print(f"Pictures: {path}, {on_plan}")
