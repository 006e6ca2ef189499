"""The dimensions of a job's result, and what changes along each."""

from hpcmimo.job.job import Job
from hpcmimo.job.sections import Place
from hpcmimo.rays.radio_map.trail import TRAIL_LENGTH
from hpcmimo.sweep.traces import trace_sizes

POSITION_KEYS = ("position", "points", "grid")
KEPT_DRAWS = 32  # of the local fading, where H is kept
KEPT_PATHS = 128  # of a radio map's receiver, on request: the line of sight, and a sample of the others


def dimensions(job: Job) -> dict[str, int]:
    """The length of every dimension that the result may have, in the order in which variables have them."""
    positioned = any(channel.positioned for channel in job.channel.tables)
    tx_ports, rx_ports = _most_ports(job, "tx"), _most_ports(job, "rx")
    sizes = {"frequency": len(job.frequencies)}
    if len(job.capacity.at({}).snrs) > 1 or not job.capacity.axes_of("snr_db", "tx_power", "bandwidth", "noise_figure"):
        sizes["snr_db"] = len(job.capacity.at({}).snrs)
    sizes |= ({"trial": job.trials} if job.trials else {}) | (job.receiver_sizes if positioned else {})
    sizes["mode"] = min(tx_ports, rx_ports)
    sizes |= trace_sizes(job)
    if keeps_channel(job) or "path" in sizes:
        sizes |= {"fading": KEPT_DRAWS} if job.channel.at({}).fading else {}
        sizes |= {"rx_port": rx_ports, "tx_port": tx_ports}
    if "impedance" in job.output.extra:
        sizes |= dict.fromkeys(("port_i", "port_j"), tx_ports + rx_ports)
    if "paths" in job.output.extra and "path" not in sizes:
        sizes |= {"path": KEPT_PATHS, "interaction": TRAIL_LENGTH}
    return job.axis_sizes | sizes


def port_counts(job: Job, place: Place) -> list[int]:
    """The numbers of transmit and receive ports at a place."""
    given = job.channel.at(place).port_counts
    return [given.get(side) or job.station(side, place).antenna.at(place).port_count for side in ("tx", "rx")]


def _most_ports(job: Job, side: str) -> int:
    stations = job.transmitters if side == "tx" else [job.receiver]
    counts = [antenna.port_count for station in stations for antenna in station.antenna.tables]
    return max(counts + [channel.port_counts.get(side, 0) for channel in job.channel.tables])


def keeps_channel(job: Job) -> bool:
    """H is kept on request, and for what planning works out from the store: interference, real rates, several users."""
    placed = len(job.transmitters) > 1 and all(channel.positioned for channel in job.channel.tables)
    absolute = not any(table.normalize for table in job.capacity.tables)
    rated = any(table.standard or table.users for table in job.capacity.tables)
    return "channel" in job.output.extra or (placed and absolute) or rated


def search_axes(job: Job) -> set[str]:
    """The dimensions that change which paths there are. A radio map's rays depend on the frequency too."""
    keys = {key for channel in job.channel.tables for key in channel.search_keys}
    moving = (job.axes_of(side, "antenna", "yaw", "pitch", "roll") for side in job.off_origin | (job.split - {"rx"}))
    placing = (job.axes_of(side, "side", *POSITION_KEYS) for side in ("tx", "rx"))
    axes = set(job.channel.axes_of(*keys)).union(*placing, *moving)
    return axes | {"frequency"} if job.channel.at({}).fading else axes


def channel_dims(job: Job) -> set[str]:
    """The dimensions along which H changes."""
    channels = job.channel.tables
    dims = {*job.channel.axes, *job.axes_of("tx", "antenna"), *job.axes_of("rx", "antenna"), "trial"}
    if any(channel.positioned for channel in channels):
        ends = (station.end for station in (*job.transmitters, job.receiver))
        return dims.union(*(end.axes for end in ends), ["frequency"], job.receiver_sizes)
    if not any(channel.has_impedances(side) for channel in channels for side in ("tx", "rx")):
        return dims
    return dims.union(["frequency"], *(job.axes_of(side, "impedance", "matching", "noise") for side in ("tx", "rx")))
