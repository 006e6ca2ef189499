"""The few numbers that sum up a result."""

import math

import xarray as xr

from hpcmimo.cli.shared import print_table, warn
from hpcmimo.errors import InputError
from hpcmimo.results.planning import coverage_rows, has_planning, headline, planning_at
from hpcmimo.results.selection import fixed_label, receiver_dims
from hpcmimo.results.summary import capacity_rows

_MOST_ROOMS = 20
_MOST_LINKS = 2**22  # that are read for the coverage at the end of a run


def print_figures(result: xr.Dataset) -> None:
    """The capacity over receivers and trials, and the coverage at the first point of the sweep."""
    rows, whole = capacity_rows(result)
    print_table(rows, left=[0])
    if not whole:
        print("These figures cover part of the sweep. The store has all of it.")
    links = math.prod(
        result["capacity"].sizes.get(name, 1) for name in (*receiver_dims(result), "frequency", "trial", "transmitter")
    )
    if has_planning(result) and links <= _MOST_LINKS:
        try:
            _print_coverage(result)
        except InputError as error:
            warn(str(error))


def _print_coverage(result: xr.Dataset) -> None:
    plan, target = planning_at(result, {})
    print(
        f"\nCoverage at {fixed_label(plan['best_capacity'], receiver_dims(result))}, from each receiver's best server:"
    )
    for name in headline(plan):
        rows = coverage_rows(result, plan[name], target)
        print_table(rows[: 2 + _MOST_ROOMS], left=[0])
        print("`hpcmimo report` lists the other rooms.\n" if len(rows) > 2 + _MOST_ROOMS else "")
