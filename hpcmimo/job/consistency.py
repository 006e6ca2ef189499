"""Rules that span several tables of a job."""

import numpy as np

from hpcmimo.job.antenna import Ideal, Modelled
from hpcmimo.job.budget import check_transmitter
from hpcmimo.job.channel import Kronecker
from hpcmimo.job.fields import Key, KeyFault
from hpcmimo.job.front_end import Design
from hpcmimo.job.model import Banded, Channel
from hpcmimo.job.sections import Place, combinations
from hpcmimo.job.tables import Tables
from hpcmimo.scene.materials import Layer
from hpcmimo.scene.mesh import MeshScene
from hpcmimo.scene.panels import panels_of


def check_together(job: Tables) -> None:
    """Raise an InputError where tables that are valid alone do not fit each other."""
    channels = job.channel.tables
    with job.source.blame(("sweep", "trials")):
        if job.trials is None and any(channel.random for channel in channels):
            raise KeyFault("is missing. A random channel model needs a number of trials")
        if job.trials and not any(channel.random for channel in channels):
            raise KeyFault(f'the model "{channels[0].model}" draws nothing at random. Remove it')
    if len({channel.fading for channel in channels}) > 1:
        with job.source.blame(("channel", "model")):
            raise KeyFault('"radio-map" gives other variables than the other models. Run it as a job of its own')
    if "impedance" in job.output.extra and not all(channel.positioned and not channel.fading for channel in channels):
        with job.source.blame(("output", "extra")):
            raise KeyFault('this channel model gives H itself and has no impedances. Remove "impedance"')
    with job.source.blame(("output",)):
        exact = "paths" in job.output.extra and all(channel.exact_paths for channel in channels)
        if "paths" in job.output.extra and not (exact or channels[0].fading):
            raise KeyFault('only the models "rays" and "radio-map" have paths. Remove "paths"', "extra")
        if "max_paths" in job.output.model_fields_set and not exact:
            raise KeyFault('needs the model "rays", and extra = ["paths"]', "max_paths")
    for section in job.sections():
        for place, table in section.variants():
            if isinstance(table, Banded):
                with section.blame(place):
                    table.check_band(job.frequencies)
    for place, channel in job.channel.variants():
        if channel.scene_table:
            _check_scene(job, place, channel)
    for place in combinations(job.axis_sizes):
        _check_receivers(job, place)
        for side in ("tx", "rx"):
            _check_end(job, side, place)
            _check_front_end(job, side, place)
            if job.channel.at(place).positioned:
                _check_heights(job, side, place)
        _check_budget(job, place)
        _check_noise(job, place)
        if job.channel.at(place).one_solve:
            _check_one_solve(job, place)
        with job.capacity.blame(place, "snr_db"):
            snrs = job.capacity.at(place).snrs
            if len(snrs) > 1 and not np.array_equal(snrs, job.capacity.at({}).snrs):
                raise KeyFault("is an axis itself, so its values cannot follow a named axis")


def _check_scene(job: Tables, place: Place, channel: Channel) -> None:
    assert channel.scene_table
    scene = channel.scene_table.scene
    layers: list[tuple[Key, Layer]] = [
        (("materials", name, "layers", i), layer)
        for name, material in channel.scene_table.named_materials.items()
        for i, layer in enumerate(material.layers)
    ]
    if isinstance(scene, MeshScene):
        layers += [(("file",), layer) for facing in scene.facings for layer in facing.material.layers]
    else:
        with job.channel.blame(place, "scene"):
            panels_of(scene)
    for key, layer in layers:
        with job.channel.blame(place, "scene", *key):
            layer.permittivity_at(job.frequencies.min())
            layer.permittivity_at(job.frequencies.max())


def _check_receivers(job: Tables, place: Place) -> None:
    first, here = job.receiver.end.at({}), job.receiver.end.at(place)
    if not here.grid and here.sizes != first.sizes:
        with job.receiver.end.blame(place, "points"):
            raise KeyFault("must have the same number of receivers at every value of the axis")
    if here.grid and first.grid:
        for axis in "xyz":
            with job.receiver.end.blame(place, "grid", axis):
                same = np.array_equal(getattr(here.grid, axis), getattr(first.grid, axis))
                if not same and (axis in here.sizes or axis in first.sizes):
                    raise KeyFault("is a dimension of the result, so it cannot follow a named axis. Use points")


def _check_budget(job: Tables, place: Place) -> None:
    end, others = job.station("tx", place).end, [station.end.at(place) for station in job.transmitters]
    with end.blame(place):
        check_transmitter(end.at(place), others, job.capacity.at(place), job.frequencies)
        if end.at(place).power and end.axes_of("power") and not job.channel.at(place).positioned:
            raise KeyFault("cannot follow a named axis with this channel model. Sweep [capacity] tx_power", "power")


def _check_end(job: Tables, side: str, place: Place) -> None:
    station, channel = job.station(side, place), job.channel.at(place)
    end, antenna = station.end.at(place), station.antenna.at(place)
    ports = channel.port_counts.get(side, antenna.port_count)
    if channel.port_counts and not (isinstance(antenna, Ideal) and antenna.count in (1, ports)):
        with station.antenna.blame(place):
            raise KeyFault("a link that is given whole includes the antennas. Remove it")
    matrix = getattr(channel, f"{side}_correlation") if isinstance(channel, Kronecker) else None
    if matrix and len(matrix) != ports:
        with job.channel.blame(place, f"{side}_correlation"):
            raise KeyFault(f"has {len(matrix)} rows, but the antenna has {ports} ports")
    with station.end.blame(place):
        if len(end.impedance) not in (1, ports):
            raise KeyFault(
                f"has {len(end.impedance)} values. Give one, or one for each of the {ports} ports", "impedance"
            )
        if channel.positioned and not (end.sizes if side == "rx" else end.position):
            raise KeyFault(
                "is missing. Give [x, y, z]" + (", or points, or a grid" if side == "rx" else ""), "position"
            )


def _check_front_end(job: Tables, side: str, place: Place) -> None:
    station, channel = job.station(side, place), job.channel.at(place)
    matching, antenna = station.end.at(place).matching, station.antenna.at(place)
    if matching is None:
        return
    ports = channel.port_counts.get(side, antenna.port_count)
    with station.end.blame(place, "matching"):
        if not channel.has_impedances(side):
            raise KeyFault(f'the model "{channel.model}" uses no impedances at this end. Remove it')
        if not isinstance(matching, Design) and matching.ports not in (2, 2 * ports):
            raise KeyFault(
                f"has {matching.ports} ports. Give a two-port that serves each port of the antenna"
                + f", or one network with {2 * ports} ports" * (ports > 1)
            )
        if isinstance(matching, Design):
            (channel if channel.port_counts else antenna).check_band(np.array([matching.frequency]))


def _check_noise(job: Tables, place: Place) -> None:
    noise, channel, capacity = job.receiver.end.at(place).noise, job.channel.at(place), job.capacity.at(place)
    with job.receiver.end.blame(place, "noise"):
        if noise and not (channel.positioned or channel.port_counts):
            raise KeyFault(f'the model "{channel.model}" gives no absolute signal to set it against. Use "ring"')
    with job.capacity.blame(place):
        if not noise and capacity.tx_power and capacity.noise_figure is None:
            raise KeyFault("is missing. Give snr_db, or tx_power, bandwidth and noise_figure", "noise_figure")
        if noise and capacity.noise_figure:
            raise KeyFault("would count the noise of rx.noise a second time. Remove it, or set it to 0", "noise_figure")
        if noise and capacity.normalize:
            raise KeyFault("would remove the level that rx.noise sets. Remove one of them", "normalize")


def _check_heights(job: Tables, side: str, place: Place) -> None:
    case = job.case(place)
    end, antenna, placement = (getattr(case, side + part) for part in ("", "_antenna", "_placement"))
    (low, high), key = end.heights, "position" if end.position else "points" if end.points else "grid"
    what = "the antenna's centre at z" if placement.offset[2] else "z"
    with job.station(side, place).end.blame(place):
        placement.check(job.station(side, place).end.at(place), antenna, job.frequencies.max(), key)
        if case.channel.scene_table:
            scene = case.channel.scene_table.scene
            if scene.floor and low < 0:
                raise KeyFault(f"{what} = {low:g} m lies below the floor at z = 0. Raise it", key)
            if scene.ceiling and high > (scene.height or 0):
                raise KeyFault(f"{what} = {high:g} m lies above the ceiling at z = {scene.height:g} m. Lower it", key)


def _check_one_solve(job: Tables, place: Place) -> None:
    case = job.case(place)
    for side, antenna in (("tx", case.tx_antenna), ("rx", case.rx_antenna)):
        with job.station(side, place).antenna.blame(place):
            if not isinstance(antenna, Modelled):
                raise KeyFault(f'"{antenna.kind}" has no geometry for a full-wave solve. Use model = "rays"', "kind")
            if antenna.settings != getattr(case.tx_antenna, "settings", None):
                raise KeyFault("a full-wave link is one solve. Give both antennas the same solver and solver keys")
