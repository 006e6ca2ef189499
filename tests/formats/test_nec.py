"""NEC-2 decks against nec2c, which is run on the same text, and against closed forms."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nec_references import nec2c

from hpcmimo import InputError, mom
from hpcmimo.antennas.feed import Feed, TwoPort
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.formats.nec import read_deck
from hpcmimo.formats.nec.cards import read_cards
from hpcmimo.formats.nec.deck import parse_deck
from hpcmimo.formats.nec.expressions import evaluate
from hpcmimo.formats.nec.runs import read_geometry
from hpcmimo.job.identity import values_of

WIRE = "GW 1 21 0 0 -0.24 0 0 0.24 0.001\n"
PAIR = WIRE + "GW 2 21 0.2 0 -0.23 0.2 0 0.23 0.001\n"
FED = "GE 0\nEX 0 1 11 0 1 0\n"
DIPOLE = WIRE + FED
QUICK = settings(max_examples=250, derandomize=True, deadline=None, database=None)


def content(deck):
    return list(values_of(deck))


@pytest.mark.parametrize(
    "cards",
    [
        "GW 1 6 0 0 0 1 2 3 0\nGC 0 0 1.3 0.001 0.004\nGS 0 0 0.3\n",
        "GA 3 7 0.5 10 200 0.002\nGM 2 2 10 20 30 0.1 0.2 0.3 0\n",
        "GH 1 20 0.2 0.5 0.1 0.15 0.1 0.15 0.001\nGH 2 20 0.2 -0.5 0.2 0.3 0.4 0 0.001\n",
        PAIR + "GW 0 2 1 1 1 1 1 2 0.001\nGM 5 0 0 45 0 1 0 0 2\nGM 10 2 0 0 0 0 1 0 7\n",
        "GW 1 2 1 1 1 2 3 4 0.001\nGW 0 1 1 2 1 2 5 4 0.001\nGX 10 111\n",
        "GW 1 2 1 1 1 2 3 4 0.001\nGX 1 101\nGR 4 3\n",
    ],
)
def test_geometry_cards_give_nec2c_its_segments(tmp_path, cards):
    listing = nec2c(tmp_path, cards + "GE 0\n").split("SEGMENTATION DATA")[1]
    table = np.array(
        [row for line in listing.split("\n") if len(row := line.split()) == 12 and row[0].isdigit()], float
    )
    rows = read_geometry(list(read_cards(cards + "GE 0")))[0].rows
    up, round_ = np.radians(table[:, 5:7].T)
    spans = table[:, 4:5] * np.c_[np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)]
    np.testing.assert_allclose(rows["ends"].mean(axis=1), table[:, 1:4], atol=1e-4)
    np.testing.assert_allclose(rows["ends"][:, 1] - rows["ends"][:, 0], spans, atol=1e-4)
    np.testing.assert_allclose(rows["radius"], table[:, 7], atol=1e-4)
    assert rows["tag"].tolist() == table[:, 11].tolist()


@pytest.mark.parametrize(
    "cards",
    [
        PAIR + FED + "EX 0 2 11 0 1 0\n",
        DIPOLE + "LD 0 1 6 6 30 2e-8 5e-11\nLD 1 1 15 0 900 3e-8 2e-12\nLD 4 0 11 11 20 -35\n",
        DIPOLE + "LD 2 1 0 0 80 1e-7 0\n",
        DIPOLE + "LD 3 1 4 8 900 8e-7 1e-10\n",
        DIPOLE + "LD 5 1 1 14 2e4\n",  # five skin depths in radius; below that nec2c's formula is coarse
        PAIR + FED + "TL 1 11 2 11 -300 0\n",
        PAIR + FED + "TL 1 11 2 11 75 0.37 0.002 0.004 0.01 -0.003\n",
        WIRE + "GW 2 1 90 0 0 90 0 0.01 1e-4\nGE 0\nEX 0 2 1 0 1 0\nNT 1 11 2 1 0 -0.02 0 0.03 0.001 -0.025\n",
        "GW 1 21 0.1 0 -0.24 0.1 0 0.24 0.001\nGX 1 100\n" + FED + "LD 4 1 11 11 40 -70\n",
        "GW 1 20 0 0 -0.24 0 0 0.24 0.001\nGW 2 10 -0.1 0 0.12 0.1 0 0.12 0.001\nGE 0\nEX 0 1 8 0 1 0\n",
        "GW 1 11 0 0 0 0 0 0.24 0.001\nGE 1\nGN 1\nEX 0 1 1 0 1 0\n",
        "GW 1 21 -0.24 0 0.15 0.24 0 0.15 0.001\nGE 1\nGN 1\nEX 0 1 11 0 1 0\n",
        "GW 1 7 0 0 0 0.05 0 0.1 0.0005\nGW 2 9 0.05 0 0.1 0.05 0.15 0.1 0.0005\nGW 3 11 0.2 0 0 0.2 0 0.24 0.001\n"
        "GE 1\nGN 1\nEX 0 1 1 0 1 0\nEX 0 3 1 0 1 0\nLD 4 1 3 3 20 30\nLD 5 3 0 0 2e4\n",
    ],
)
def test_port_impedances_agree_with_nec2c(tmp_path, cards):
    listing = nec2c(tmp_path, cards + "FR 0 1 0 0 300 0\nXQ\n").split("ANTENNA INPUT PARAMETERS")[1].split("\n\n")[0]
    expected = [complex(*map(float, re.findall(r"-?\d\.\d+E[-+]\d+", line)[4:6])) for line in listing.split("\n")[3:]]
    deck = parse_deck(cards)
    array = deck.feed.applied(mom.solve(deck.structure, [300e6], patterns=False)[0])
    np.testing.assert_allclose(1 / np.linalg.solve(array.impedance, np.ones(array.ports)), expected, rtol=0.05)


def test_a_stepped_radius_shifts_the_reactance_as_schelkunoffs_line_does():
    """NEC-2 is no reference here: its shift is less than half of this, and shrinks as segments are added."""

    def solved(radius):
        cards = f"GW 1 5 0 0 -1 0 0 1 {radius}\nGW 2 9 0 0 1 0 0 5 .009\nGW 3 9 0 0 -1 0 0 -5 .009\nGE\nEX 0 1 3"
        return mom.solve(parse_deck(cards).structure, [14.5e6], patterns=False)[0].impedance.item().imag

    def line(radius):
        inner, outer = (120 * (math.log(10 / a) - 1) for a in (radius, 0.009))
        k = 2 * math.pi * 14.5e6 / 299_792_458
        tip = -outer / math.tan(4 * k)
        return inner * (tip + inner * math.tan(k)) / (inner - tip * math.tan(k))

    assert solved(0.018) - solved(0.009) == pytest.approx(line(0.018) - line(0.009), rel=0.1)


def test_a_lossless_feed_radiates_what_its_port_accepts_and_hides_its_far_stub():
    stub = "GW 3 1 500 0 0 500 0 0.002 1e-5\nGE 0\nEX 0 3 1 0 1\nTL 3 1 1 11 50 0.3\nTL 3 1 2 11 -75 0.45\n"
    deck = parse_deck(PAIR + stub)
    array = deck.feed.applied(mom.solve(deck.structure, [300e6])[0])
    assert max(np.linalg.norm(radiator.centre) for radiator in array.radiators) < 1
    np.testing.assert_allclose(array.radiation_matrix().real, array.impedance.real, rtol=2e-3)


@pytest.mark.parametrize(("wavelengths", "expected"), [(0.25, 50**2 / (30 + 40j)), (0.5, 30 + 40j)])
def test_quarter_and_half_wave_lines(wavelengths, expected):
    array = SolvedArray(299_792_458, np.diag([1e12, 30 + 40j]), ())
    feed = Feed(1, 2, (TwoPort(0, 1, (0j, 0j, 0j), 50, wavelengths),))
    assert Feed.from_plain(feed.to_plain()).applied(array).impedance[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*a+3^2", 17),
        ("-a^2", -16),
        ("2^-1", 0.5),
        ("sin(30)+atn(1)", 45.5),
        ("sqr(a)*log(exp(2))/log10(100)", 2),
        ("mod(7,a)+fix(2.7)+abs(-1)*sgn(-3)", 4),
        ("100 ft - 1/2in", 30.4673),
        ("3.3uh", 3.3e-6),
        ("1d-3", 1e-3),
        ("#12", 2.053e-3 / 2),
        ("#0000", 11.684e-3 / 2),
    ],
)
def test_expressions(text, value):
    assert evaluate(text, {"a": 4}) == pytest.approx(value, rel=3e-4)


@pytest.mark.parametrize(
    "text",
    [
        "cm title\r\nce\r\n\r\n gw1,21,0.,0,-.24,0,0,.24,1e-3, ! a wire\r\nge\r\nex\t0\t1\t11\t0\t1\r\nrp 0 1 1\r\n",
        "SY h=24 cm, r=1mm ' half\nGW 1 2*10 + 1 0 0 -h 0 0 h r the driver\nGE\nEX 0 1 50% 0 1\nEN\nnotes, GW 9",
        "GW 1 21 0 0 -240 0 0 240 1\nGS 0 0 mm\nGE 1\nGN -1\nEK\nFR 0 1 0 0 14\nEX 0 0 11",
        "GW;1;21;0;0;-0,24;0;0;0,24;0,001\nGE;0;;;\nEX;0;1;11;0;1;0",
        "GW 1 21 0 0 -0,24 0 0 0,24 1,0e-3\n" + FED,
        "GW 1 21 0.0E+00 0.0E+00-2.4E-01 0 0 0.24 1 mm\n" + FED,
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_spellings_of_one_deck(tmp_path, text, encoding):
    (tmp_path / "deck.nec").write_bytes(text.encode(encoding))
    assert content(read_deck(tmp_path / "deck.nec")) == content(parse_deck(DIPOLE))


def test_a_trap_has_the_resistance_of_its_q_at_resonance():
    (load,) = parse_deck(DIPOLE + "LD 6 1 5 5 200 1uH 100pF").structure.loads
    assert load.impedance_at(1e8 / (2 * math.pi)) == pytest.approx(200 * 100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIPOLE + "GN 2 0 0 0 13 0.005", "line 4: GN: a lossy ground.*drop_ground"),
        (DIPOLE + "GN 0 0 0 0 13 0.005", "line 4: GN: a lossy ground.*Write GN 1"),
        ("GW 1 5 0 0 0 0 0 1 .001\nGE 1\nEX 0 1 1", "line 2: GE: joins the wire of line 1"),
        (WIRE + "SP 0 0 1 1 1 0 0 1\n" + FED, "line 2: SP: surface patches"),
        (DIPOLE + "LD 7 1 0 0 2.2 0.002", "line 4: LD: type 7, insulation"),
        (DIPOLE + "ZZ 1", "line 4: ZZ: is not a NEC-2 card"),
        (WIRE + "GE\nEX 1 1 1 0", "line 3: EX: type 1"),
        (WIRE + "GE\nEX 0 1 22", "segment 22, but"),
        (WIRE + "GE\nEX 0 7 1", "no wire has the tag 7"),
        (WIRE + "GE\nXQ", "no EX card"),
        ("GW 1 21 0 0 -0,24 0 0 0,24 0.001\n" + FED, "line 1: GW: has more than 9 fields"),
        ("GW 1,21,,,-.24,,,.24,.001\n" + FED, "empty field"),
        ("SY a=__import__('os')\n" + DIPOLE, "line 1: SY"),
        ("SY a=9^9^9^9\n" + DIPOLE, "no finite value"),
        ("SY a=" + "(" * 400 + "1" + ")" * 400, "nested more than 50"),
        (WIRE + "GM 1 1000000000 0 0 0 1\n" + FED, "line 2: GM: makes 21,000,000,021 segments"),
        (WIRE + "GR 1 1000000000\n" + FED, "a deck may have 100,000"),
        ("GW 1 90000 0 0 0 0 0 1 1e-9\n" + "GS 0 0 1\n" * 300 + FED, "segments in all"),
        ("GW 1 90000 0 0 0 0 0 1 1e-9\n" + FED + "LD 4 0 0 0 1", "10,000 loaded"),
    ],
    ids=range(19),
)
def test_refusals_name_card_and_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_deck(text)


def test_a_dropped_ground_leaves_the_wires_and_warns_of_one_that_stood_on_it():
    assert content(parse_deck(DIPOLE + "GN 2 0 0 0 13 0.005", drop_ground=True)) == content(parse_deck(DIPOLE))
    assert "ends in the air" in parse_deck("GW 1 5 0 0 0 0 0 1 .001\nGE 1\nGN 1\nEX 0 1 1", True).cautions[0]


def test_runs_and_groups_follow_nec_2_and_say_so():
    text = DIPOLE + "XQ\nFR 0 1 0 0 9\nXQ\nLD 4 1 3 3 10\nXQ\n"
    assert not parse_deck(text).structure.loads
    assert "2 runs" in parse_deck(text).cautions[0]
    assert [len(parse_deck(text, run=1).structure.loads), parse_deck(text, run=1).cautions] == [1, ()]
    parted = parse_deck(DIPOLE + "LD 4 1 3 3 10\nFR 0 1 0 0 9\nLD 4 1 4 4 20\n")
    assert [load.impedance for load in parted.structure.loads] == [20]
    assert "LD on line 6 replaces the cards from line 4" in parted.cautions[0]


FIELDS = st.sampled_from(["0", "1", "2", "3", "11", "-1", ".5", "1e-300", "1e30", "1e999", "50%", "#9", "a", "(", "-"])
NAMES = st.sampled_from(["GW", "GA", "GH", "GC", "GM", "GR", "GX", "GS", "SY a=", "EX", "LD", "TL", "NT", "GN", "XQ"])
CARDS = st.lists(st.builds(lambda n, f: f"{n} {' '.join(f)}\n", NAMES, st.lists(FIELDS, max_size=10)), max_size=2)


@QUICK
@given(CARDS, CARDS)
def test_any_deck_is_read_or_refused(geometry, control):
    try:
        deck = parse_deck(WIRE + "".join(c for c in geometry + control if c[0] in "GS") + FED + "".join(control))
    except InputError:
        return
    assert np.isfinite(deck.structure.corners()).all()
    assert len(deck.structure.ports) == deck.feed.gaps


@QUICK
@given(st.text("0123456789.ed+-*/^(),# ²aminsqrtlogmod", max_size=20) | st.text(max_size=20))
@pytest.mark.slow
def test_any_expression_is_read_or_refused(text):
    try:
        deck = parse_deck(f"SY a=2, b={text}\n{DIPOLE}LD 4 1 1 1 0 {text}")
    except InputError:
        return
    assert all(np.isfinite(load.impedance_at(1e8)) for load in deck.structure.loads)
