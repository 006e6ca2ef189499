"""What a store says about itself: coordinates, the job, and enough of the scene to be drawn alone."""

import json
import platform
from collections.abc import Callable, Iterable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from hpcmimo.job.antenna import Ideal
from hpcmimo.job.budget import budget_of
from hpcmimo.job.job import TRANSMITTER, Job
from hpcmimo.job.layout import Lattice
from hpcmimo.job.model import Known, Modelled, spread_over
from hpcmimo.job.sections import Place, places
from hpcmimo.store.manifest import FORMAT
from hpcmimo.sweep.dimensions import POSITION_KEYS, port_counts
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.solves import sides, solves_at
from hpcmimo.version import current_version

_PACKAGES = ("numpy", "scipy", "numba", "zarr")
_LONGEST_INDEX = 2**22  # a longer dimension that is only counted through gets no coordinate: xarray would load it
_MOST_DRAWN = 2**23  # bytes of floor plans, where an axis changes the scene
_MOST_KEPT = 100_000  # numbers of an imported antenna's data


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    units: str = "1"


def coordinates(plan: Plan) -> dict[str, Coordinate]:
    job, sizes = plan.job, plan.sizes
    found = {name: Coordinate((name,), np.arange(size)) for name, size in sizes.items() if size <= _LONGEST_INDEX}
    found |= {name: Coordinate((name,), p.values, p.unit or "1") for name, p in job.parameters.items()}
    found["frequency"] = Coordinate(("frequency",), job.frequencies, "Hz")
    if "snr_db" in sizes:
        found["snr_db"] = Coordinate(("snr_db",), job.capacity.at({}).snrs, "dB")
    if TRANSMITTER in sizes:
        names = [station.end.at({}).name or f"tx{i}" for i, station in enumerate(job.transmitters)]
        found["transmitter_name"] = Coordinate((TRANSMITTER,), np.array(names, object))
    receiver = job.receiver.end.at({})
    others = job.receiver.end.tables if job.axes_of("rx", *POSITION_KEYS) else []
    moving = any(
        x.heights != receiver.heights or not np.array_equal(x.listed_points, receiver.listed_points)
        for x in others
        if x.sizes
    )
    if "x" in sizes and receiver.grid:
        found |= {axis: Coordinate((axis,), getattr(receiver.grid, axis), "m") for axis in receiver.sizes}
        if "z" not in found and not moving:
            found["z"] = Coordinate((), receiver.grid.z[0, ...], "m")
    elif "point" in sizes and not moving and not set("xyz") & set(job.parameters):
        found |= {axis: Coordinate(("point",), receiver.listed_points[:, i], "m") for i, axis in enumerate("xyz")}
    if "point" in sizes and receiver.point_names and not moving:
        found["point_name"] = Coordinate(("point",), np.array(receiver.point_names, object))
    return found


def attributes(plan: Plan) -> dict[str, Any]:
    """The root's attributes. Nested ones are JSON texts, which NetCDF can carry too."""
    job = plan.job
    turning = ("antenna", "yaw", "pitch", "roll") if "tx" in job.off_origin else ()
    tx_axes, each_tx = job.axes_of("tx", "position", *turning) - {TRANSMITTER}, range(len(job.transmitters))
    own_axes = job.axes_of("tx", "power", "channel") - {TRANSMITTER}
    port_axes = {*job.axes_of("tx", "antenna"), *job.axes_of("rx", "antenna")} if "port_i" in plan.sizes else set()
    nested = {
        "job": job.resolved(),
        "warnings": plan.solve_costs.warnings,
        "input_hashes": job.source.files.hashes,
        "versions": {"python": platform.python_version(), "hpcmimo": current_version()}
        | {name: version(name) for name in _PACKAGES},
        "floor_plan": _along(job, job.channel.axes_of("scene"), lambda place: floor_plan(job, place)),
        "transmitters": _along(
            job, tx_axes, lambda at: [job.case({**at, TRANSMITTER: i}).tx.position for i in each_tx]
        ),
        "ports": _along(job, port_axes, lambda place: port_counts(job, place)),
        "budget": _along(job, {*job.capacity.axes, *own_axes}, lambda place: _budget(job, place)),
        "antennas": [_antenna(plan, "tx", {TRANSMITTER: i}) for i in range(len(job.transmitters))]
        + [_antenna(plan, "rx", {})],
    }
    return {"hpcmimo_format": FORMAT} | {name: json.dumps(value, ensure_ascii=False) for name, value in nested.items()}


def floor_plan(job: Job, place: Place) -> dict[str, Any]:
    """The scene as plain data, in metres."""
    scene = job.channel.at(place).scene_table
    return scene.drawing() if scene else {"walls": []}


def _budget(job: Job, place: Place) -> dict[str, Any]:
    transmitters = [station.end.at(place) for station in job.transmitters]
    return asdict(budget_of(job.capacity.at(place), transmitters, job.frequencies))


def _antenna(plan: Plan, side: str, place: Place) -> dict[str, Any]:
    """How to get an antenna's solved arrays from the store alone, at the first value of each named axis."""
    job, station = plan.job, plan.job.station(side, place)
    antenna, ends = station.antenna.at(place), station.end.at(place).impedance
    record: dict[str, Any] = {"kind": antenna.kind, "ports": antenna.port_count}
    record["terminations"] = [[z.real, z.imag] for z in ends]
    if isinstance(antenna, Modelled) and side in sides(job, place):
        run = plan.solve_costs.run
        starts = dict.fromkeys(int(i) // run * run for i in spread_over(np.arange(len(job.frequencies))))
        tasks = [list(solves_at(job, side, place, range(start, start + 1), run)) for start in starts]
        record["solves"] = list(dict.fromkeys(tuple(solve.name for solve in group) for group in tasks))
        record |= {"by_port": tasks[0][0].port is not None, "feed": antenna.feed.to_plain()}
    elif isinstance(antenna, Known) and not job.channel.at(place).port_counts:
        if isinstance(antenna, Ideal) and {*antenna.model_fields_set} <= {"kind", "count", "spacing"}:
            return record | {"spacing": antenna.spacing or 0.0}
        frequencies = spread_over(job.frequencies)
        arrays = list(map(antenna.element_at if isinstance(antenna, Lattice) else antenna.array_at, frequencies))
        shown = arrays[len(arrays) // 2].to_arrays()
        shown |= {
            "frequency": np.array(frequencies[len(frequencies) // 2]),
            "frequencies": frequencies,
            "impedances": np.array([array.impedance for array in arrays]),
        }
        if sum(array.size for array in shown.values()) <= _MOST_KEPT:
            record["arrays"] = {key: _plain(array) for key, array in shown.items()}
    return record


def _plain(array: np.ndarray) -> Any:
    """Complex values as their two parts, to the seven digits on which all machines agree."""
    if array.dtype.kind != "c":
        return array.tolist()
    parts = np.round([array.real, array.imag], 7 - int(np.ceil(np.log10(abs(array).max() or 1)))) + 0.0
    return dict(zip(("re", "im"), parts.tolist(), strict=True))


def _along(job: Job, axes: Iterable[str], value: Callable[[Place], Any]) -> dict[str, Any]:
    """A value at every place along some named axes, the last running fastest, as far as there is room."""
    ranges = {name: range(size) for name, size in job.axis_sizes.items() if name in axes}
    values, room = [], _MOST_DRAWN
    for place in places(ranges):
        values.append(value(place))
        room -= len(json.dumps(values[-1])) + 4096
        if room < 0:
            break
    return {"axes": list(ranges), "values": values}
