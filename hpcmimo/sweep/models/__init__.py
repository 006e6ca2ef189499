"""The channel models. Each has its keys in `job/`, and here its values, its variables and its cost."""

from hpcmimo.job.model import Channel
from hpcmimo.sweep.models import direct, radio_map, rays
from hpcmimo.sweep.models.model import ChannelModel

_MODELS = {
    "rays": rays.MODEL,
    "radio-map": radio_map.MODEL,
    "full-wave": direct.FULL_WAVE,
    "ring": direct.RING,
    "iid": direct.IID,
    "kronecker": direct.KRONECKER,
    "impedance": direct.WHOLE_LINK,
    "touchstone": direct.WHOLE_LINK,
}


def model_of(channel: Channel) -> ChannelModel:
    return _MODELS[channel.model]
