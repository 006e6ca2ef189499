"""The radio map as a job: what shares a launch, and what is refused."""

import tracemalloc

import numpy as np
import pytest
from floors import run
from rays.test_radio_map import CROSSED, DIPOLE, filling, radio_map, room

import hpcmimo
from hpcmimo.sweep import launches
from hpcmimo.sweep.flags import NOISY
from hpcmimo.sweep.plan import make_plan

SCENE = room(inner="brick")


def warned(job, overrides=None):
    with pytest.warns(hpcmimo.ModelWarning) as caught:
        result = hpcmimo.run(hpcmimo.Job(job, overrides), backend="serial", quiet=True)
    return result, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.slow
def test_antennas_orientations_and_snrs_share_one_launch():
    job = radio_map(SCENE, accuracy_db=0.7)
    axes = {"sweep.n": [1, 3], "sweep.tilt": [0, 90], "capacity.snr_db": [60, 80], "rx.pitch": "$tilt"}
    axes |= {"rx.antenna.count": "$n", "rx.antenna.spacing": "0.5 lambda"}
    assert len(make_plan(hpcmimo.Job(job, axes)).launches) == 1
    together = run(job, overrides=axes).sel(n=3, tilt=90, snr_db=60)
    alone = run(
        job,
        overrides={"rx.pitch": 90, "rx.antenna.count": 3, "rx.antenna.spacing": "0.5 lambda", "capacity.snr_db": 60},
    )
    assert together.path_gain_db.values == pytest.approx(alone.path_gain_db.values, abs=1)
    assert together.capacity.values == pytest.approx(alone.capacity.values, abs=0.35)


def test_a_launch_within_a_tile_gives_the_same_bits(monkeypatch):
    job = radio_map(SCENE, tx=["$x", 1.3, 2.1], accuracy_db=3) | {"sweep": {"frequency": "2.45 GHz", "x": [1, 2]}}
    apart = run(job)
    monkeypatch.setattr(launches, "_MANY", 2)
    assert make_plan(hpcmimo.Job(job)).launches.within_tiles
    assert run(job).equals(apart)


@pytest.mark.slow
def test_a_large_array_takes_little_memory():
    job = filling(radio_map(SCENE, antenna=CROSSED, accuracy_db=2), (9, 4, 3), (12, 8, 1))
    job["tx"]["antenna"] = CROSSED | {"count": 8, "rows": 4}
    run(radio_map(SCENE, accuracy_db=3))
    tracemalloc.start()
    result, peak = run(job), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5e8
    # It lies between the capacities of one eigenmode and of four equal ones.
    snr = 1e8 * 10 ** (result.path_gain_db / 10)
    assert ((1.3 * np.log2(1 + 4 * snr) < result.capacity) & (result.capacity < 4 * np.log2(1 + snr))).all()


def test_transmitters_interfere():
    job = radio_map(SCENE, rx=[[2.5, 2, 1.2], [7.3, 2.4, 1.2]], accuracy_db=2)
    job["tx"] = [job["tx"], job["tx"] | {"position": [8, 1, 2.1]}]
    result = hpcmimo.run(job, backend="serial", quiet=True)
    planned = hpcmimo.planning(result).squeeze()
    assert planned.best_server.values.tolist() == [0, 1]
    assert (planned.interfered_capacity < planned.best_capacity - 1).all()


def test_an_accuracy_out_of_reach_is_flagged_or_refused():
    job = radio_map(room("rough", inner="rough"), accuracy_db=0.5, max_segments=30_000)
    job["rx"] = {"antenna": DIPOLE, "grid": {"x": [7, 7.05, 7.1], "y": [2, 2.05, 2.1], "z": 1.2}}
    result, text = warned(job)
    assert "miss accuracy_db" in text
    assert (((result.model_warning & NOISY) > 0) == (result.path_gain_error_db > 0.5)).all()
    with pytest.raises(hpcmimo.InputError, match=r"accuracy_db.*max_segments"):
        run(radio_map(SCENE, accuracy_db=1e-4))


def test_a_transmitter_sealed_in_metal():
    with pytest.raises(hpcmimo.SolveError, match="sealed in by walls without loss"):
        run(radio_map(room("pec"), accuracy_db=3))
    steel = {"steel": {"layers": [{"thickness": 0.002, "itu": "metal"}]}}
    result, text = warned(radio_map(room("steel", materials=steel), rx=[[12, 2, 1]], accuracy_db=3))
    assert "1 of 1 links are reached by no path" in text
    assert result.capacity == 0


def test_an_antenna_that_has_the_floor_as_its_ground_is_warned_of():
    job, wire = radio_map(tx=(0, 0, 0), accuracy_db=3), {"points": [[0, 0, 0], [0, 0, 0.03]], "radius": 3e-4}
    job["tx"]["antenna"] = {"kind": "conductors", "ground": True, "wires": [wire], "ports": [{"position": [0, 0, 0]}]}
    assert "[tx] has the floor as its ground plane" in warned(job)[1]


def test_keys_that_do_not_apply():
    assert "max_interactions has no effect" in warned(radio_map(SCENE, accuracy_db=3, max_interactions=8))[1]
    rough = radio_map(room("rough"))
    rough["channel"] = {"model": "rays", "scene": room("rough"), "max_interactions": 1}
    assert "leaves out the power that rough walls" in warned(rough)[1]
    for overrides, message in [
        ({"channel.mechanisms": "direct"}, "every kind of path"),
        ({"output.extra": "impedance"}, "no impedances"),
        ({"sweep.trials": 5}, "sweep.trials"),
        ({"channel.accuracy_db": 0}, "accuracy_db"),
    ]:
        with pytest.raises(hpcmimo.InputError, match=message):
            hpcmimo.Job(radio_map(SCENE, antenna=DIPOLE), overrides)
