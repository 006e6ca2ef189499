"""Jobs whose antennas, receivers or whole link come from files."""

import json

import numpy as np
import pytest

import hpcmimo
from hpcmimo import InputError, Job, ModelWarning
from hpcmimo.cli import main
from hpcmimo.formats.toml import toml_text
from hpcmimo.job.identity import identity
from hpcmimo.sweep.plan import make_plan

IDEAL = {"kind": "ideal"}
DIPOLES = {"kind": "dipoles", "count": 3, "spacing": 0.25, "length": 0.058, "radius": 3e-4}
ROOM = {"height": 3, "floor": "pec", "walls": [{"points": [[-3, -2], [4, -2], [4, 9]], "material": "pec"}]}
PHASED = """GW 1 11 0 0 -.029 0 0 .029 3e-4
GW 2 11 .03 0 -.029 .03 0 .029 3e-4
GW 3 11 .2 0 -.029 .2 0 .029 3e-4
GE 0
EX 0 1 6 0 1
EX 0 3 6 0 1
TL 1 6 2 6 -75 0.04
"""
LINK = "# GHz S RI R 50\n2.4 0.2 0 0 0.1 0 0.1 0.5 0\n2.5 0.2 0 0 0.1 0 0.1 0.5 0\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def job(tx=IDEAL, rx=IDEAL, **tables):
    return {
        "sweep": {"frequency": 2.45e9},
        "tx": {"position": [0, 0, 1.5], "antenna": tx},
        "rx": {"position": [1, 7, 1], "antenna": rx},
        "channel": {"model": "rays"},
        "capacity": {"snr_db": 75},
        "output": {"extra": ["channel"]},
    } | tables


def channel(tables):
    return hpcmimo.run(tables, quiet=True, backend="serial")["channel"].values


def assert_close(found, expected, share):
    assert abs(found - expected).max() < share * abs(expected).max()


@pytest.mark.slow
def test_the_written_pair_of_files_reproduces_a_map(folder):
    def mapped(antenna):
        return job(
            sweep={"frequency": [2.44e9, 2.445e9, 2.45e9]},
            channel={"model": "rays", "scene": ROOM, "max_interactions": 2},
        ) | {
            "tx": {"position": [0, 0, 1.5], "yaw": 20, "roll": 30, "impedance": "60+10j", "antenna": antenna},
            "rx": {"grid": {"x": [-1, 2], "y": [4, 7], "z": 1}, "antenna": antenna},
        }

    (folder / "a.toml").write_text(toml_text(job(DIPOLES, sweep={"frequency": [2.44e9, 2.45e9]})))
    assert main(["antenna", "a.toml", "--side", "tx"]) == 0
    imported = {"kind": "touchstone", "file": "a.tx.s3p", "patterns": "a.tx.patterns.csv"}
    found, expected = channel(mapped(imported)), channel(mapped(DIPOLES))
    assert_close(found[::2], expected[::2], 1e-5)
    assert_close(found[1], expected[1], 2e-3)
    (warning,) = make_plan(Job(job(imported | {"pattern_power": "0.5 W"}))).solve_costs.warnings
    assert "Check pattern_power" in warning
    with pytest.raises(InputError, match=r"tx.antenna: .* covers 2440 to 2450 MHz, and the job needs 2500"):
        Job(job(imported, sweep={"frequency": 2.5e9}))


def test_a_deck_with_a_line_gives_one_link_by_rays_and_by_a_full_wave_solve(folder):
    (folder / "a.nec").write_text(PHASED)
    deck = {"kind": "nec", "file": "a.nec"}
    by_rays = channel(job(deck, deck))
    assert by_rays.shape[-2:] == (2, 2)
    assert_close(channel(job(deck, deck, channel={"model": "full-wave"})), by_rays, 0.01)


def test_a_decks_faults_and_cautions_reach_the_user_with_its_lines(folder):
    (folder / "a.nec").write_text("CM\nGW 9 3 2e-4 0 -.02 2e-4 0 .02 3e-4\n" + PHASED.replace(".2 0", ".3 0"))
    with pytest.raises(InputError, match=r"wire of line 2 and the wire of line 3|line \d.* overlap"):
        make_plan(Job(job({"kind": "nec", "file": "a.nec"})))
    (folder / "a.nec").write_text(PHASED + "XQ\nLD 4 1 2 2 10\nXQ")
    with pytest.warns(ModelWarning, match="tx.antenna: the deck has 2 runs"):
        channel(job({"kind": "nec", "file": "a.nec"}))


def strip_mesh(cells=20):
    """Gmsh 2 text of a strip 58 mm by 2 mm, with the curve "Feed" across its middle."""
    nodes = [f"{2 * i + j + 1} {2 * j - 1} 0 {58 * i / cells - 29}" for i in range(cells + 1) for j in (0, 1)]
    parts = [f"3 2 2 1 {2 * i + 1} {2 * i + 2} {2 * i + 4} {2 * i + 3}" for i in range(cells)]
    elements = [f"{n + 1} {text}" for n, text in enumerate([f"1 2 1 1 {cells + 1} {cells + 2}", *parts])]
    sections = {"PhysicalNames": ['1 1 "Feed"'], "Nodes": nodes, "Elements": elements}
    body = "".join(f"${name}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{name}\n" for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body


def test_a_mesh_with_ports_by_curve_and_by_position_and_a_load(folder):
    (folder / "a.msh").write_text(strip_mesh())
    mesh = {"kind": "mesh", "file": "a.msh", "unit": "mm"}
    named = mesh | {"ports": [{"curve": "feed"}]}
    placed = mesh | {
        "ports": [{"position": [0, 0, 0], "direction": [0, 0, 1]}],
        "loads": [{"curve": "Feed", "resistance": 25}],
    }
    tables = job(named, placed, output={"extra": "impedance"})
    first, second = np.diag(hpcmimo.run(tables, quiet=True)["impedance"].values.squeeze())
    assert second - first == pytest.approx(25, abs=1e-6)
    assert abs(first - 73) < 12  # a dipole near resonance
    with pytest.raises(InputError, match=r'tx.antenna.ports\[0\].curve: .*"fed". Use one of: Feed'):
        Job(job(mesh | {"ports": [{"curve": "fed"}]}))


def test_a_link_file_gives_the_transducer_gain_of_its_terminations(folder):
    (folder / "a.s2p").write_text(LINK)
    link = {"model": "touchstone", "file": "a.s2p", "tx_ports": 1, "rx_ports": [2]}
    result = hpcmimo.run(job(channel=link) | {"rx": {"antenna": IDEAL, "impedance": 150}}, quiet=True)
    gain = 0.1**2 * (1 - 0.5**2) / (1 - 0.5 * 0.5) ** 2  # |S21|² (1 − |Γ|²) / |1 − S22 Γ|², with Γ = 0.5
    assert result["capacity"].item() == pytest.approx(np.log2(1 + 10**7.5 * gain))
    for change, message in (({"rx_ports": 3}, "has the ports 1 to 2"), ({"rx_ports": 1}, "assigned twice")):
        with pytest.raises(InputError, match=message):
            Job(job(channel=link | change))
    with pytest.raises(InputError, match="includes the antennas"):
        Job(job(DIPOLES, channel=link))


def test_an_exported_link_gives_the_capacity_again(folder, capsys):
    pair = {"kind": "ideal", "count": 2, "spacing": 0.3}
    tables = job(DIPOLES, sweep={"frequency": [2.4e9, 2.45e9]}, output={"extra": "impedance"})
    tables["rx"] = {"points": [[1, 7, 1], [2, 9, 1]], "antenna": pair}
    expected = hpcmimo.run(tables, "a.zarr", quiet=True)["capacity"].isel(point=1).values
    assert (
        main(["export", "a.zarr", "-o", "a.s5p"]) == main(["export", "a.zarr", "-o", "a.s4p", "--at", "point=1"]) == 2
    )
    assert "--at point=" in capsys.readouterr().err
    assert main(["export", "a.zarr", "-o", "a.s5p", "--at", "point=1"]) == 0
    assert "rx_ports = [4, 5]" in (folder / "a.s5p").read_text()
    link = {"model": "touchstone", "file": "a.s5p", "tx_ports": [1, 2, 3], "rx_ports": [4, 5]}
    found = hpcmimo.run(job(sweep=tables["sweep"], channel=link), quiet=True)["capacity"].values
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_points_from_a_file_are_the_same_receivers_with_their_names(folder):
    (folder / "a.csv").write_text("name;x;y\ndesk;100;700\nsofa;250,5;600\n")
    tables = job() | {"rx": {"points": {"file": "a.csv", "unit": "cm", "z": 1}, "antenna": IDEAL}}
    result = hpcmimo.run(tables, quiet=True)
    assert result["point_name"].values.tolist() == ["desk", "sofa"]
    assert list(json.loads(result.attrs["input_hashes"])) == ["a.csv"]
    inline = job() | {"rx": {"points": [[1, 7, 1], [2.505, 6, 1]], "antenna": IDEAL}}
    assert np.array_equal(result["channel"].values, channel(inline))


@pytest.mark.parametrize(
    ("name", "text", "same", "other", "tables"),
    [
        (
            "a.nec",
            PHASED,
            "CM new\n" + PHASED.lower().replace(" ", ","),
            PHASED.replace("-75", "75"),
            job({"kind": "nec", "file": "a.nec"}),
        ),
        (
            "a.s2p",
            LINK,
            "! new\n" + LINK.replace("0.2", "2e-1"),
            LINK.replace("0.1", "0.1000001", 1),
            job(channel={"model": "touchstone", "file": "a.s2p", "tx_ports": 1, "rx_ports": 2}),
        ),
        ("a.csv", "1,2,3", "y;x;z\n2;1,0;3", "1,2,3.001", job() | {"rx": {"points": "a.csv", "antenna": IDEAL}}),
        (
            "a.msh",
            strip_mesh(),
            strip_mesh().replace("-29.0", "-29"),
            strip_mesh().replace("-29.0", "-29.1"),
            job({"kind": "mesh", "file": "a.msh", "ports": {"curve": "Feed"}}),
        ),
    ],
    ids=["nec", "touchstone", "points", "mesh"],
)
def test_a_jobs_identity_follows_a_files_values_and_not_its_form(folder, name, text, same, other, tables):
    def identity_with(content):
        (folder / name).write_text(content)
        return identity(Job(tables))

    assert identity_with(text) == identity_with(same) != identity_with(other)
