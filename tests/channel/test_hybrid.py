"""Separately solved arrays joined by rays, against both in one solve."""

import numpy as np
import pytest
from floors import DIPOLE_PAIR, run, tables

BENT = {
    "kind": "conductors",
    "unit": "mm",
    "wires": [
        {"points": [[-20, 0, -15], [-20, 0, 15], [5, 10, 25]], "radius": 0.3, "conductivity": 1e6},
        {"points": [[30, -28, 0], [30, 0, 0], [30, 20, 10]], "radius": 0.3},
        {"points": [[30, -15, 0], [45, -15, 0]], "radius": 0.2},
    ],
    "ports": [{"position": [-20, 0, 5]}, {"position": [30, -5, 0], "direction": [0, -1, 0]}],
    "loads": [{"position": [-20, 0, -8], "inductance": "3 nH", "resistance": 5}],
}
POSES = {
    "tx.yaw": 25,
    "tx.roll": 40,
    "rx.pitch": -60,
    "rx.impedance": ["70+10j", 30],
    "output.extra": ["channel", "impedance"],
}


@pytest.mark.parametrize("antenna", [DIPOLE_PAIR, BENT])
@pytest.mark.slow
def test_the_hybrid_approaches_the_full_wave_solve_as_one_over_the_distance(antenna):
    job = tables((0, 0, 0), np.outer([3, 30], [0.48, 0.8, 0.36]), antenna)
    rays, whole = (run(job, overrides=POSES | {"channel.model": model}) for model in ("rays", "full-wave"))
    near, far = np.linalg.norm(rays.channel - whole.channel, axis=(1, 2)) / np.linalg.norm(whole.channel, axis=(1, 2))
    assert far < 5e-3
    assert near / far == pytest.approx(10, rel=0.2)
    np.testing.assert_allclose(rays.impedance[1], whole.impedance[1], atol=1e-3)


def test_without_coupling_each_dipole_is_as_if_alone():
    job = tables((0, 0, 0), [(0, 500, 0)], DIPOLE_PAIR | {"spacing": "0.1 lambda"}, coupling=False)
    pair, single = run(job), run(job, overrides={"tx.antenna.count": 1, "rx.antenna.count": 1})
    np.testing.assert_allclose(pair.channel, single.channel.item(), rtol=1e-4)
    assert abs(run(job, overrides={"channel.coupling": True}).path_gain_db - pair.path_gain_db) > 3


def test_a_full_wave_receiver_inside_the_transmitter_is_flagged_and_fails_nothing():
    result = run(tables((0, 0, 0), [(0, 0, 0), (0, 0.02, 0)], DIPOLE_PAIR), overrides={"channel.model": "full-wave"})
    assert result.model_warning.values.tolist() == [4, 0]
    assert result.capacity[0] == 0 < result.capacity[1]


def test_a_full_wave_job_whose_only_point_is_inside_the_transmitter_completes():
    assert run(tables((0, 0, 0), [(0, 0, 0)], DIPOLE_PAIR, model="full-wave")).model_warning == 4


def test_a_full_wave_link_in_one_fdtd_grid_may_stand_on_a_wall():
    """Two monopoles on an electric wall have half the impedances of two dipoles."""
    monopole = {"kind": "conductors", "wires": [{"points": [[0, 0, 0], [0, 0, 0.03]], "radius": 2e-4}]}
    monopole |= {"ports": [{"position": [0, 0, 0], "gap": 4e-4}], "solver": "fdtd", "cell": 0.003}
    monopole["boundaries"] = ["cpml"] * 4 + ["electric", "cpml"]
    dipole = {"kind": "dipoles", "length": 0.06, "radius": 2e-4}
    ends, extra = ((0, 0, 0), [(0, 0.06, 0)]), {"output.extra": "impedance"}
    halves, wholes = (run(tables(*ends, antenna, model="full-wave"), overrides=extra) for antenna in (monopole, dipole))
    np.testing.assert_allclose(halves.impedance, wholes.impedance / 2, atol=3)
