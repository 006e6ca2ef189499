"""The two ends of a link as the channel models take them: solved, matched, turned and terminated."""

import numpy as np

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.capacity import path_gain_db
from hpcmimo.channel.network import channel_matrix, currents_per_wave, link_impedance
from hpcmimo.constants import Complex
from hpcmimo.job.job import Case, Job
from hpcmimo.job.sections import Place
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.sweep.front_end import matched_array, whitened
from hpcmimo.sweep.solves import Library


def placed_arrays(job: Job, library: Library, place: Place) -> tuple[SolvedArray, SolvedArray]:
    """Both solved arrays with their matching networks, turned as the job says, and about the places in the case."""
    case, (tx, rx) = job.case(place), (matched_array(job, library, side, place) for side in ("tx", "rx"))
    return case.tx_placement.placed(tx), case.rx_placement.placed(rx)


def terminated_arrays(job: Job, library: Library, place: Place) -> tuple[Terminated, Terminated]:
    """Both placed arrays with their generators and loads."""

    def terminated() -> tuple[Terminated, Terminated]:
        case, (tx, rx) = job.case(place), placed_arrays(job, library, place)
        sent = Terminated(tx, currents_per_wave(tx.impedance, case.tx.impedance))
        return sent, Terminated(rx, currents_per_wave(rx.impedance.T, case.rx.impedance))

    return library.kept("ends", tuple(place.items()), terminated)


def hybrid_values(job: Job, case: Case, tx: SolvedArray, rx: SolvedArray, mutual: Complex) -> dict[str, np.ndarray]:
    """The link of two separately solved arrays with the mutual impedances Z_rt."""
    channel = channel_matrix(tx.impedance, rx.impedance, mutual, case.tx.impedance, case.rx.impedance)
    values = {"path_gain_db": path_gain_db(channel), "channel": whitened(case.rx, rx.frequency, rx.impedance, channel)}
    if "impedance" in job.output.extra:
        values["impedance"] = link_impedance(tx.impedance, rx.impedance, mutual)
    return values
