"""The keys `matching` and `noise` in every channel model."""

import numpy as np
import pytest
from floors import DIPOLE_PAIR, run, tables

import hpcmimo
from hpcmimo.cli import main
from hpcmimo.errors import InputError
from hpcmimo.formats.toml import toml_text

DIPOLE = {"kind": "dipoles", "length": "0.5 lambda", "radius": "0.25 mm"}
CLOSE_PAIR = DIPOLE_PAIR | {"spacing": "0.15 lambda"}
AMPLIFIER = {"min_noise_figure": "1.5 dB", "noise_resistance": 12, "optimum_impedance": "35+20j"}
LINK = [[73, 40 - 30j, 0.1, 0.2j], [40 - 30j, 73, 0.3, 0.1], [0.1, 0.3, 60 + 20j, 45], [0.2j, 0.1, 45, 70]]
WHOLE = {"model": "impedance", "matrix": [list(map(str, row)) for row in LINK], "tx_ports": [1, 2], "rx_ports": [3, 4]}
MODELS = {
    "rays": {"channel": {"model": "rays", "scene": {"floor": "pec"}, "max_interactions": 1}},
    "radio-map": {"channel": {"model": "radio-map", "scene": {"floor": "pec"}}},
    "full-wave": {"channel": {"model": "full-wave"}},
    "ring": {"channel": {"model": "ring", "scatterers": 8, "radius": 1}, "sweep.trials": 3},
    "impedance": {"channel": WHOLE, "tx.antenna": {"kind": "ideal"}, "rx.antenna": {"kind": "ideal"}},
}
NETWORKS = {"sweep.network": ["none", "single-port", "multiport"], "rx.matching": "$network"}
BOTH = {"tx.matching": "multiport", "rx.matching": "multiport"}


def link(antenna=CLOSE_PAIR):
    return tables((0, 0, 1.5), [(2, 3, 1.5)], antenna)


@pytest.mark.parametrize("model", MODELS)
def test_with_antenna_noise_alone_a_network_changes_the_gain_but_not_the_capacity(model):
    result = run(link(), overrides=MODELS[model] | NETWORKS | {"rx.noise": True})
    plain = run(link(), overrides=MODELS[model] | {"rx.matching": "multiport"})
    # The radio map samples its paths by their power in the loads, which depends on the network.
    tolerance = 0.1 if model == "radio-map" else 1e-4
    assert abs(result.capacity - plain.capacity).max() < tolerance
    assert abs(result.path_gain_db.sel(network="multiport") - plain.path_gain_db).max() < tolerance
    assert (result.path_gain_db.sel(network="none") < plain.path_gain_db - 0.3).all()


@pytest.mark.parametrize("model", ["rays", "full-wave"])
def test_matched_dipoles_follow_friis(model):
    result = run(link(DIPOLE), overrides=BOTH | {"channel.model": model})
    assert result.path_gain_db == pytest.approx(2 * 2.17 + 20 * np.log10(0.122364 / (4 * np.pi * 13**0.5)), abs=0.05)


@pytest.mark.parametrize("noise", [AMPLIFIER, "lna.s2p"])
def test_a_noise_matched_port_has_the_minimum_noise_figure(noise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lna.s2p").write_text("# GHz S MA R 50\n3 0 0 9 0 0 0 0 0\n2 1.05 .4 60 .3\n3 2.05 .4 60 .3\n")
    budget = {"tx_power": "1 mW", "bandwidth": "20 MHz"}
    ideal = run(link(DIPOLE), overrides=BOTH | {"capacity": budget | {"noise_figure": 1.5}})
    amplified = run(link(DIPOLE), overrides=BOTH | {"capacity": budget, "rx.noise": noise})
    np.testing.assert_allclose(amplified.capacity, ideal.capacity, rtol=1e-9)


def test_the_received_power_is_that_in_the_loads_and_the_sinr_has_the_amplifier_s_noise():
    job = link({"kind": "ideal"}) | {"capacity": {"tx_power": "1 uW", "bandwidth": "20 MHz", "noise_figure": 3}}
    job["tx"] = [job["tx"], job["tx"] | {"position": [90, 0, 1.5]}]
    noise = {"min_noise_figure": 3, "noise_resistance": 30, "optimum_impedance": 50}
    plain, amplified = run(job), run(job, overrides={"rx.noise": noise, "capacity.noise_figure": 0})
    for name in ("rssi_dbm", "sinr_db", "interfered_rate"):
        np.testing.assert_allclose(hpcmimo.planning(amplified)[name], hpcmimo.planning(plain)[name])


@pytest.mark.parametrize("solver", [{}, {"solver": "fdtd", "cell": "4 mm"}])
def test_the_design_frequency_need_not_be_swept(solver, tmp_path):
    job = link(DIPOLE | solver) | {"design_frequency": "2.45 GHz", "output": {"extra": "impedance"}}
    whole = run(job, overrides=BOTH | {"sweep.frequency": [2.3e9, 2.45e9, 2.6e9]})
    edges = run(job, tmp_path / "edges.zarr", BOTH | {"sweep.frequency": [2.3e9, 2.6e9]})
    np.testing.assert_allclose(edges.impedance, whole.impedance[::2], atol=0.02)
    below, centre, above = whole.impedance[:, 0, 0, 0].values
    assert centre == pytest.approx(50)
    assert below.imag < -20 < 20 < above.imag
    assert main(["report", str(tmp_path / "edges.zarr")]) == 0


@pytest.mark.parametrize("model", ["rays", "impedance"])
def test_an_attenuator_from_a_file_costs_its_loss_at_either_end(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pad.s2p").write_text("# GHz S DB R 50\n2.45 -999 0 -3 40 -3 40 -999 0\n")
    plain, padded = (run(link(), overrides=MODELS[model] | keys) for keys in ({}, dict.fromkeys(BOTH, "pad.s2p")))
    np.testing.assert_allclose(padded.channel, plain.channel * 10**-0.3 * np.exp(1j * np.radians(80)), rtol=1e-6)


def test_a_touchstone_link_is_matched_like_its_impedance_matrix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (" ".join(f"{complex(z).real / 50} {complex(z).imag / 50}" for z in row) for row in LINK)
    (tmp_path / "link.s4p").write_text("# GHz Z RI R 50\n2.45 " + "\n".join(rows))
    ports = {"channel.tx_ports": 2, "channel.rx_ports": [4, 3], "rx.noise": AMPLIFIER}
    given = run(link(), overrides=MODELS["impedance"] | BOTH | ports)
    file = {"channel": {"model": "touchstone", "file": "link.s4p"}}
    np.testing.assert_allclose(run(link(), overrides=MODELS["impedance"] | file | BOTH | ports).channel, given.channel)


def test_decoupled_arrays_are_uncorrelated_in_the_kronecker_model():
    job = link() | {"sweep": {"frequency": 2.45e9, "trials": 20}}
    matched = run(job, overrides=BOTH | {"channel.model": "kronecker"})
    np.testing.assert_allclose(matched.capacity, run(job, overrides={"channel.model": "iid"}).capacity, atol=0.01)


def test_only_superdirective_spacings_are_warned_of():
    spacings = {"sweep.d": [0.03, 0.3], "rx.antenna.spacing": "$d lambda", "rx.matching": "multiport"}
    with pytest.warns(hpcmimo.ModelWarning) as caught:
        hpcmimo.run(hpcmimo.Job(link(), spacings), backend="serial", quiet=True)
    (text,) = (str(warning.message) for warning in caught)
    assert text.startswith("rx (at d = 0.03): the result rests on superdirectivity")


@pytest.mark.slow
def test_the_antenna_command_shows_both_sides_of_the_network(tmp_path, capsys):
    job = link() | {"tx": {"position": [0, 0, 1], "antenna": CLOSE_PAIR, "matching": "multiport"}}
    (tmp_path / "job.toml").write_text(toml_text(hpcmimo.Job(job).resolved()))
    assert main(["antenna", str(tmp_path / "job.toml"), "--side", "tx", "-o", str(tmp_path / "a")]) == 0
    before, after = capsys.readouterr().out.split("behind its matching network")
    assert "100.0%" not in before
    assert after.count("100.0%") == 2
    assert (tmp_path / "a.tx.matching.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx.matching": "multi-port"}, 'rx.matching: .* Did you mean "multiport"'),
        ({"rx.matching": "pad.s1p"}, "rx.matching: has 1 ports"),
        ({"rx.matching": "pad.s2p"}, "rx.matching: the Touchstone file covers 1000 MHz"),
        (BOTH | {"sweep.frequency": [2e9, 3e9]}, "tx.matching: .* Set design_frequency"),
        (BOTH | {"channel.model": "iid", "sweep.trials": 2}, "tx.matching: .* uses no impedances"),
        ({"rx.noise": True, "channel.model": "kronecker", "sweep.trials": 2}, "rx.noise: .* no absolute signal"),
        ({"rx.noise": {"min_noise_figure": 1}}, "rx.noise.noise_resistance: is missing"),
        ({"rx.noise": {"temperature": 0}}, "without noise"),
        ({"rx.noise": True, "capacity.normalize": True}, "capacity.normalize"),
        ({"rx.noise": True, "capacity": {"tx_power": 1, "bandwidth": 2e7, "noise_figure": 5}}, "a second time"),
        ({"capacity": {"tx_power": 1, "bandwidth": 2e7}}, "capacity.noise_figure: is missing"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message, tmp_path):
    (tmp_path / "pad.s1p").write_text("# GHz S MA R 50\n2.45 0 0\n")
    (tmp_path / "pad.s2p").write_text("# GHz S MA R 50\n1 0 0 1 0 1 0 0 0\n")
    with pytest.raises(InputError, match=message):
        hpcmimo.Job(link({"kind": "ideal"}), keys, folder=tmp_path)
