"""The variables of a job's result, each with only the dimensions that it depends on."""

import math
from dataclasses import dataclass

import numpy as np

from hpcmimo.channel.budget import PLANNING, WITH_STANDARD
from hpcmimo.job.fields import KeyFault
from hpcmimo.job.job import TRANSMITTER, Job
from hpcmimo.sweep.dimensions import channel_dims, keeps_channel, search_axes
from hpcmimo.sweep.models import model_of
from hpcmimo.sweep.traces import COLUMNS, PREFIX, trace_sizes


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "float64"
    meanings: tuple[str, ...] = ()  # of its values, from 0

    @property
    def fill(self) -> complex:
        """The value that means "not computed"."""
        return {"f": math.nan, "c": complex(math.nan, math.nan), "i": -1}[np.dtype(self.dtype).kind]


def variables(job: Job, sizes: dict[str, int]) -> dict[str, Variable]:
    """The result's variables, `capacity` last: it is written last, so that a tile with a capacity is whole."""

    def ordered(*groups: set[str] | tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in sizes if any(name in group for group in groups))

    channels = job.channel.tables
    link, fading = channel_dims(job), channels[0].fading
    scaled, capacity = job.capacity.axes_of("normalize"), ordered(link, job.capacity.axes, ("snr_db",))
    fixed, cutoff = ordered(link - {"trial"}), any(getattr(x, "cutoff_db", None) is not None for x in channels)
    counted = fixed if cutoff or job.split else ordered(search_axes(job), tuple(job.receiver_sizes))
    optional = {
        "path_gain_error_db": Variable(fixed, "dB", "standard error of the path gain"),
        "singular_values": Variable(ordered(link, scaled, ("mode",)), "1", "singular value"),
        "path_count": Variable(counted, "1", "number of paths", "int32"),
        "delay_spread": Variable(fixed, "s", "RMS delay spread"),
        "arrival_azimuth": Variable(fixed, "degree", "azimuth of the strongest path"),
        "arrival_elevation": Variable(fixed, "degree", "elevation of the strongest path"),
        "model_warning": Variable(fixed, "1", "model warning flags", "int8"),
        "outage_capacity": Variable(capacity, "bit/s/Hz", "outage capacity"),
    }
    given = {name for channel in channels for name in model_of(channel).variables}
    found = {"path_gain_db": Variable(ordered(link), "dB", "path gain")}
    found |= {name: variable for name, variable in optional.items() if name in given}
    if keeps_channel(job):
        dims = ordered(link, ("fading",) * fading, ("rx_port", "tx_port"))
        found["channel"] = Variable(dims, "1", "transfer matrix", "complex64" if fading else "complex128")
    if "impedance" in job.output.extra:
        found["impedance"] = Variable(ordered(link, ("port_i", "port_j")), "ohm", "impedance", "complex128")
    if trace_sizes(job):
        for name, x in COLUMNS.items():
            found[PREFIX + name] = Variable(ordered(link, ("path", *x.dims)), x.units, x.long_name, x.dtype, x.meanings)
    elif "paths" in job.output.extra:
        found["path_share"] = Variable(ordered(link, ("path",)), "1", "path's share of the gain", "float32")
        found["path_length"] = Variable(ordered(link, ("path",)), "m", "length of the path", "float32")
        found["path_trail"] = Variable(ordered(link, ("path", "interaction")), "1", "path's interactions", "int32")
    found["capacity_waterfilling"] = Variable(capacity, "bit/s/Hz", "ergodic " * fading + "capacity with water-filling")
    found["capacity"] = Variable(capacity, "bit/s/Hz", "ergodic " * fading + "capacity")
    own = {"snr_db", "trial", "mode", "point", "rx_port", "tx_port", "port_i", "port_j", "ledger", TRANSMITTER, *found}
    own |= {
        *["fading"] * fading,
        *["path", "interaction"] * ("paths" in job.output.extra),
        *((*trace_sizes(job), *COLUMNS) if trace_sizes(job) else ()),
        "point_name",
        "transmitter_name",
        *PLANNING,
        *(WITH_STANDARD if job.capacity.at({}).standard else ()),
    }
    for name in set(job.parameters) & (own | (set("xyz") if job.receiver.end.at({}).grid else set())):
        with job.source.blame(("sweep", name)):
            raise KeyFault(
                "the result uses this name itself. Choose another"
                + "; snr_db goes under [capacity]" * (name == "snr_db")
            )
    return found
