"""hpcmimo place"""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from hpcmimo.cli.run import led
from hpcmimo.cli.shared import COMPLETE, JobFile, Settings, load_job, print_table, warn
from hpcmimo.cluster.options import Options
from hpcmimo.errors import InputError

if TYPE_CHECKING:
    from hpcmimo.cluster.ranks import MpiWorld
    from hpcmimo.planner.placement import Checked, Placed

_MOST_ROOMS = 10  # that are named as failing
_MUCH = 0.05  # of the floor, lost to interference


def place(
    job: JobFile,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    count: int | None = None,
    coverage: float | None = None,
    target: str | None = None,
    channels: str | None = None,
    settings: Settings = None,
    backend: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm_jobs: int | None = None,
) -> int:
    """Place copies of a job's first transmitter so that most of the floor gets the target rate, and write that job.

    Transmitters with fixed = true stay. The table [place] may limit the places and weight the rooms. The maps are kept
    in the folder JOB.place beside the new job, so a stopped search resumes, and another count or target is quick.

    Parameters
    ----------
    output
        The new job. By default the job's name with -placed, in the current folder.
    count
        How many access points to place, beside the fixed ones.
    coverage
        In place of a count: as few as bring this share of the floor to the target, such as 0.95.
    target
        The rate that counts as covered, such as "100 Mbit/s". By default the job's target_rate.
    channels
        The channels to assign, such as 1,6,11.
    backend
        serial, dask or mpi. This and the next three are as in `hpcmimo run`.
    """
    options, path = Options(backend, workers, scheduler, slurm_jobs), output or Path(f"{job.stem}-placed.toml")
    given = [*(settings or ()), *[f"capacity.target_rate={target}"] * bool(target)]

    def lead(world: "MpiWorld | None") -> int:
        from hpcmimo.planner import placement
        from hpcmimo.planner.documents import check_job_path
        from hpcmimo.planner.runs import Runner

        options.check()
        if (count is None) == (coverage is None):
            raise InputError("give either --count, such as --count 4, or --coverage, such as --coverage 0.95.")
        if count is not None and count < 1:
            raise InputError(f"--count {count}: give at least 1.")
        if coverage is not None and not 0 < coverage <= 1:
            raise InputError(f"--coverage {coverage:g}: give a share above 0 and up to 1, such as 0.95.")
        loaded = load_job(job, [*given, *_channel_setting(channels)])
        check_job_path(loaded, path)
        folder = path.with_name(f"{job.stem}.place")
        _finish(placement.place(loaded, Runner(options, world), folder, count, coverage), path, coverage)
        return COMPLETE

    return led(options, lead)


def _channel_setting(channels: str | None) -> list[str]:
    words = [word.strip() for word in (channels or "").strip("[]").replace(";", ",").split(",") if word.strip()]
    return [f"place.channels={[int(word) if word.isdecimal() else word for word in words]}"] if words else []


def _finish(placed: "Placed", path: Path, coverage: float | None) -> None:
    from hpcmimo.cli.figures import print_coverage
    from hpcmimo.planner.documents import write_job
    from hpcmimo.plots.placement import plot_placement
    from hpcmimo.results.areas import share_text

    winner = placed.checked[placed.count]
    write_job(winner.job, path, f"Written by hpcmimo place: {placed.count} new access points.")
    for text in winner.warnings:
        warn(text)
    print_coverage(winner.plan, winner.target)
    weighted = ", with the rooms' weights" * bool(winner.job.place_table.weights)
    print(f"The share of the floor that reaches {winner.target:g} Mbit/s without interference{weighted}:")
    checked = {count: choice.share for count, choice in placed.checked.items()}
    rows = [
        [str(count), share_text(share), share_text(checked[count]) if count in checked else ""]
        for count, share in placed.estimates.items()
    ]
    print_table([["new access points", f"estimate among {len(placed.candidates):,} candidates", "checked"], *rows])
    print()
    _print_access_points(winner)
    _judge(winner, coverage)
    picture, store = path.with_suffix(".png"), path.with_suffix(".zarr")
    plot_placement(picture, winner.plan, winner.target, placed.estimates, checked)
    # `hpcmimo run` then finds the new job complete.
    if not store.exists():
        shutil.copytree(winner.store, store)
    else:
        store = winner.store
    print(f"\nJob: {path}\nStore: {store}\nPictures: {picture}, {picture.with_suffix('.coverage.png')}")


def _print_access_points(winner: "Checked") -> None:
    rows = [["access point", "x", "y", "z", "channel", ""]]
    for number, end in enumerate(station.end.at({}) for station in winner.job.transmitters):
        channel = f"{end.channel:g}" if end.channel and end.channel < 1e3 else f"{(end.channel or 0) / 1e6:g} MHz"
        place = (f"{value:.2f}" for value in end.position)
        rows.append([end.name or f"tx{number}", *place, channel if end.channel else "–", "fixed" * end.fixed])
    print_table(rows, left=[0])


def _judge(winner: "Checked", coverage: float | None) -> None:
    """Say what falls short."""
    from hpcmimo.results.areas import areas, share_text
    from hpcmimo.results.planning import headline

    alone, *interfered = (areas(winner.plan, winner.plan[name]) for name in headline(winner.plan))
    shares = [(area.share_above(winner.target), area.name) for area in alone if area.is_room and len(area.values)]
    failing = [f"{name} ({share_text(share)})" for share, name in sorted(shares) if share < (coverage or 0.95) - 1e-9]
    if failing:
        more = f" and {len(failing) - _MOST_ROOMS} more" * (len(failing) > _MOST_ROOMS)
        print(f"\nRooms that fail, with the share that is covered: {', '.join(failing[:_MOST_ROOMS])}{more}.")
    if coverage and winner.share < coverage - 1e-9:
        warn(
            f"{coverage:.1%} cannot be reached: the best share is {share_text(winner.share)}. The picture shows the "
            "rest in red. Lower the target, raise the power, or allow more candidates."
        )
    for whole in (parts[0] for parts in interfered):
        if (share := whole.share_above(winner.target)) < alone[0].share_above(winner.target) - _MUCH:
            warn(
                f"with interference only {share_text(share)} is covered. Give more channels with --channels, "
                "or an activity below 1 under [capacity]."
            )
