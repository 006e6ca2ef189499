"""Touchstone files against scikit-rf's writer and conversions, and against circuits worked by hand."""

import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcmimo import InputError
from hpcmimo.formats.touchstone import parse_touchstone, read_touchstone

TWO = "# GHz S MA R 50\n2.4 0.5 -10.5 0.01 20 0.02 21 0.4 30.25\n2.5 0.45 -12.5 0.015 25 0.025 26 0.35 33\n"
SECOND = "[Version] 2.0\n# MHz {} RI R 50\n[Number of Ports] {}\n{}\n[Network Data]\n{}\n[End]\n"


@pytest.mark.parametrize("ports", [1, 2, 3, 6])
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_files_written_by_scikit_rf(ports, form):
    s = np.random.default_rng(ports).normal(size=(3, ports, ports, 2)) @ [0.1, 0.1j]
    network = skrf.Network(frequency=skrf.Frequency(1, 2, 3, "GHz"), s=s, z0=75, name="n")
    read = parse_touchstone(network.write_touchstone(return_string=True, form=form), ports)
    network.renormalize(50)
    np.testing.assert_allclose(read.scattering, network.s, atol=1e-10)
    assert read.frequencies.tolist() == [1e9, 1.5e9, 2e9]


@pytest.mark.parametrize(
    "text",
    [
        "# MHz Z RI R 10\n5 4 0 2 0 1 0 3 0",
        "# MHz Y RI R 10\n5 0.3 0 -0.2 0 -0.1 0 0.4 0",
        f"# MHz H RI R 10\n5 {10 / 3} 0 {-2 / 3} 0 {1 / 3} 0 {1 / 3} 0",
        "# MHz G RI R 10\n5 0.25 0 0.5 0 -0.25 0 2.5 0",
        SECOND.format("Z", 2, "[Two-Port Data Order] 12_21", "5 40 0 10 0\n20 0 30 0"),
        SECOND.format("Y", 2, "[Two-Port Data Order] 21_12", "5 .03 0 -.02 0 -.01 0 .04 0\n[Noise Data]\n4 1 1 1 1"),
    ],
)
def test_every_parameter_gives_the_same_impedances(text):
    np.testing.assert_allclose(parse_touchstone(text, 2).impedance_at(5e6)[0], [[40, 10], [20, 30]], atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "data"), [("Lower", "1 0 2 0 4 0 3 0 5 0 6 0"), ("Upper", "1 0 2 0 3 0 4 0 5 0 6 0")]
)
def test_triangular_matrices(shape, data):
    network = parse_touchstone(SECOND.format("Z", 3, f"[Matrix Format] {shape}", f"5 {data}"), None)
    np.testing.assert_allclose(network.impedance_at(5e6)[0], [[1, 2, 3], [2, 4, 5], [3, 5, 6]], atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        SECOND.format("S", 2, "[Two-Port Data Order] 12_21\n[Reference] 75\n30", "5" + " 0" * 8),
        "# MHz S RI\n5" + " 0" * 8 + "\n! Gamma ! 0 1 0 1\n! Port Impedance75 0\n!  30 0",
        "# MHz S RI R 75 30\n5" + " 0" * 8,
    ],
)
def test_a_port_that_does_not_reflect_has_its_reference_impedance(text):
    np.testing.assert_allclose(parse_touchstone(text, 2).impedance_at(5e6)[0], np.diag([75, 30]), atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "! Büro\r\n! Port impedance 50\r\n\r\n" + TWO.lower().replace("\n", "  ! a remark\r\n\r\n\t"),
        TWO.replace(".", ",").replace(" ", ";"),
        TWO.replace(".", ","),
        TWO.replace("# GHz S MA R 50", "#r 50.0 ma mhz").replace("2.4 ", "2400 ").replace("\n2.5 ", "\n2500 "),
        TWO + "2 1.5 0.3 40 0.2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spellings_of_one_file(tmp_path, text, encoding):
    (tmp_path / "A.S2P").write_bytes(text.encode(encoding))
    assert read_touchstone(tmp_path / "A.S2P").fingerprint == parse_touchstone(TWO, 2).fingerprint


@pytest.mark.parametrize(
    ("text", "ports", "message"),
    [
        (TWO, 1, "line 2: 1 ports need 3 numbers"),
        (TWO, 3, "line 2: 3 ports need 19 numbers"),
        (TWO[:-8], 2, "line 3: 2 ports need 9"),
        (TWO.replace("2.5 ", "2.3 "), 2, "line 3: the frequency 2.3 does not rise"),
        (TWO.replace("0.45", "nan"), 2, "line 3: a value is not finite"),
        (TWO.replace("0.45", "0.4S"), 2, "line 3: .* is not a row of numbers"),
        (TWO.replace("GHz", "GH"), 2, "option line"),
        (TWO[16:], 2, "no option line"),
        (TWO, None, "needs a name such as"),
        (SECOND.format("S", 999_999_999, "", "1"), None, "from 1 to 1,000"),
        (SECOND.format("S", 1, "[Number of Frequencies] 2", "1 0 0"), None, "1 frequencies, and says 2"),
        (SECOND.format("S", 2, "", "1" + " 0" * 8), None, "Two-Port Data Order"),
        (SECOND.format("S", 2, "[Mixed-Mode Order] D2,1 C2,1", ""), None, "line 4: mixed-mode"),
    ],
    ids=range(13),
)
def test_refusals(text, ports, message):
    with pytest.raises(InputError, match=message):
        parse_touchstone(text, ports)


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Marker(), protocol=0))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s2p")
    assert not (tmp_path / "ran").exists()


def test_a_delay_between_two_samples_is_no_loss():
    line = parse_touchstone("# Hz S MA\n1e9 0 0 0.1 0 0.1 0 0 0\n2e9 0 0 0.1 -120 0.1 -120 0 0", 2)
    channel, step = line.transfer_at(1.25e9, {0: 50}, {1: 50})
    assert [channel.item(), step] == pytest.approx([0.1 * np.exp(-1j * np.pi / 6), 0])


WORDS = [
    "0",
    "1",
    "-1",
    "-inf",
    "1e999",
    "1e29",
    "0,5",
    "#",
    "!",
    "\n",
    "r",
    "z",
    "db",
    "h",
    "[",
    "[Reference]",
    "[End]",
]
WORDS += ["\n[Version] 2.0\n", "\n[Number of Ports] 1\n", "\n[Matrix Format] Lower\n", "\n! Port Impedance"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 22), st.sampled_from(WORDS) | st.text(max_size=3)), max_size=4))
def test_any_damage_is_read_or_refused(changes):
    words = TWO.replace("\n", " \n").split(" ")
    for index, word in changes:
        words[index] = word
    try:
        network = parse_touchstone(" ".join(words), 2)
    except InputError:
        return
    assert np.isfinite(network.scattering).all()
    assert (np.diff(network.frequencies) > 0).all()
