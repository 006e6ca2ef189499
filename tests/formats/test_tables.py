"""Receiver points and patterns from CSV, and text on its way into a spreadsheet."""

import contextlib
import csv
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcmimo import InputError
from hpcmimo.channel.radiation import realized_gain
from hpcmimo.formats.patterns import PatternOptions, read_patterns
from hpcmimo.formats.points import read_points
from hpcmimo.formats.spreadsheet import text_cell

QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)
FREQUENCY, WAVENUMBER = 299_792_458.0, 2 * math.pi


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding, "replace"))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n1.5,-2,1.2\n3,4.25,1\n",
        "1.5 -2   1.2\n3\t4.25 1",
        "Büro, 2. Stock\r\n\r\n Z ; X;Y ;Remark\r\n1,2;1,5;-2;a\r\n;;;\r\n1;3;4,25\r\n",
        "sep=;\nx;y;z\n1,5;-2;1,2\n# a remark\nx;y;z\n3;4,25;1",
        '"x (mm)"\ty_cm\tZ [m]\n1500\t-200\t1.2\n3000\t425\t1',
        'x,y,z,\n"1,5",-2,"1,2",\n3 m,4250mm,1,',
        "name,x,y,z\n,mm,[cm],m\na,1500,-200,1.2\nb,3000,425,1",
        "x_m y z\n(m) m MM\n1.5 -2 1200\n3 4.25 1000",
        "my desks\n1,5;-2;1,2\n3;4,25;1",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spellings_of_one_list_of_points(saved, text, encoding):
    assert read_points(saved(text, encoding)).points.tolist() == [[1.5, -2, 1.2], [3, 4.25, 1]]


def test_names_in_a_code_page_that_is_not_western_are_not_garbled_silently(saved):
    assert read_points(saved("name,x,y,z\nGröße,1,2,3", "cp1252")).names == ("Größe",)
    with pytest.warns(UserWarning, match="Save it as UTF-8"):
        read_points(saved("name,x,y,z\nКухня,1,2,3", "cp1251"))


def test_names_a_unit_and_a_height_from_the_job(saved):
    found = read_points(saved('name,x,y\n"desk, left",100,2λ\n#2,300,400\n'), 0.01, 1.2, wavelength=0.125)
    assert (found.names, found.points.tolist()) == (("desk, left", "#2"), [[1, 0.25, 1.2], [3, 4, 1.2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n1,5,2,5,1", "line 2 has 5 values.*semicolons"),
        ("x\ty\tz\n1,500\t2\t1", '"1,500" on line 2 may mark decimals or thousands'),
        ("x;y;z\n1.500;2,5;1", "one may mark thousands"),
        ("x,y,z\n1,2,3\n1,,3", 'line 3, column "y": the value is missing'),
        ("x,y,z\n1,2,nan", '"nan" is not a number'),
        ("x,y,z\n1_0,2,1", "not a number"),
        ("x (yd),y,z\n1,2,3", "unit of the column"),
        ("x (m),y,z\nmm,mm,mm\n1,2,3", 'has the unit "mm" under it'),
        ("name x y z\nmm mm mm\na 1 2 3", "gives some columns none"),
        ("x,y,z,X\n1,2,3,4", "both x"),
        ("x,y\n1,2", "no column z"),
        ("north,east,up\n1,2,3", "needs a header row"),
        ("x,y,z\n", "no values"),
        ("name,x,y,z\na,1,2,3\nTotal,1,2,3", "a sum and not a point"),
        ('x,y,z,name\n1,2,3,"open\n4,5,6,next\n', "quotation mark"),
        ("x,y,z" + ",a" * 1000, "1,000 columns"),
    ],
    ids=range(16),
)
def test_what_is_ambiguous_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_points(saved(text))


@QUICK
@given(
    st.sampled_from(["", "x,y,z\n", "x;y;z\n1;2;3\n"]), st.text('0123456789,;.e-"\n\t xyzm#(', max_size=30) | st.text()
)
def test_any_table_is_read_or_refused(saved, header, body):
    with contextlib.suppress(InputError):
        points = read_points(saved(header + body)).points
        assert points.shape[1] == 3
        assert np.isfinite(points).all()


def tilted_dipole(thetas, phis, centre=(0, 0, 0), noise=0.0):
    """Rows of θ, φ, Eθ and Eφ for a matched short dipole along (0.6, 0, 0.8) that radiates 1 W."""
    theta, phi = (grid.ravel() for grid in np.meshgrid(thetas, phis))
    t, p = np.radians(theta), np.radians(phi)
    towards = np.c_[np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)]
    scale = math.sqrt(1.5 * 376.730313 / (2 * math.pi)) * np.exp(1j * WAVENUMBER * towards @ centre)
    fields = scale * np.array([0.6 * np.cos(t) * np.cos(p) - 0.8 * np.sin(t), -0.6 * np.sin(p)])
    return zip(theta, phi, *(fields + noise * np.random.default_rng(0).normal(size=fields.shape)), strict=True)


def cartesian(rows):
    lines = (f"{FREQUENCY},{t},{p},{a.real},{a.imag},{b.real},{b.imag}" for t, p, a, b in rows)
    return "\n".join(["frequency,theta,phi,re_e_theta,im_e_theta,re_e_phi,im_e_phi", *lines])


def in_millivolts(rows):
    header = '"Freq [GHz]","Phi [deg]","Theta [deg]","mag(rETheta) [mV]","ang_deg(rETheta) [deg]","mag(rEPhi) [mV]",'
    lines = (
        f"0.299792458,{p},{t},{abs(a) * 1e3},{np.angle(a, True)},{abs(b) * 1e3},{np.angle(b, True)}"
        for t, p, a, b in rows
    )
    return "\n".join([header + '"ang_deg(rEPhi) [deg]"', *lines])


def as_gain(rows):
    def polar(field):
        return f"{10 * math.log10(2 * math.pi / 376.730313 * abs(field) ** 2 + 1e-30)};{np.angle(field, True)}"

    lines = (f"299.792458MHz;{t};{p};{polar(a)};{polar(b)}".replace(".", ",") for t, p, a, b in rows)
    return "\n".join(["f;θ;φ;db_e_theta;phase_e_theta;db_e_phi;phase_e_phi", *lines])


@pytest.mark.parametrize(
    ("form", "thetas", "phis", "centre", "noise"),
    [
        (cartesian, range(0, 181, 30), range(0, 361, 30), (0, 0, 0), 0),
        (in_millivolts, range(-180, 181, 20), range(0, 180, 20), (0, 0, 0), 0),
        (as_gain, range(10, 180, 20), range(-180, 180, 45), (0, 0, 0), 0),
        (cartesian, range(0, 181, 30), range(0, 360, 30), (3, -2, 1), 0),
        (cartesian, range(0, 181, 5), range(0, 360, 5), (0, 0, 0), 0.02),
    ],
)
def test_patterns_of_a_short_dipole_have_its_gain_and_need_few_harmonics(saved, form, thetas, phis, centre, noise):
    patterns = read_patterns(
        [saved(form(tilted_dipole(thetas, phis, centre, noise)))], PatternOptions(centres=(centre,))
    )
    array, _ = patterns.array_at(FREQUENCY, np.array([[50 + 0j]]), np.array([50]))
    directions = np.random.default_rng(1).normal(size=(50, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    expected = 1.5 * (1 - (directions @ [0.6, 0, 0.8]) ** 2)
    np.testing.assert_allclose(realized_gain(array, directions)[0], expected, atol=1e-6 + noise / 10)
    assert [(r.centre.tolist(), r.degree) for r in array.radiators] == [(list(centre), 2)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: [row for row in rows if row[0] <= 120], "gap of 120 degrees"),
        (lambda rows: rows[:10] + rows[11:], "θ = 90, φ = 30 is missing"),
        (lambda rows: rows + [(t, p, -a, b) for t, p, a, b in rows], "stands twice"),
        (lambda rows: [(math.radians(t), math.radians(p), a, b) for t, p, a, b in rows], "gap of"),
    ],
)
def test_patterns_must_cover_the_sphere_once(saved, change, message):
    with pytest.raises(InputError, match=message):
        read_patterns([saved(cartesian(change(list(tilted_dipole(range(0, 181, 30), range(0, 360, 30))))))])


@settings(QUICK, max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 40), st.integers(0, 6), st.sampled_from(["0", "-7", "1e15", "1e-300", "port", "x", ""])
        ),
        max_size=3,
    )
)
@pytest.mark.slow
def test_any_damage_to_patterns_is_read_or_refused(saved, changes):
    cells = [line.split(",") for line in cartesian(tilted_dipole(range(0, 181, 45), range(0, 360, 45))).split("\n")]
    for row, column, cell in changes:
        cells[row][column] = cell
    with contextlib.suppress(InputError):
        assert np.isfinite(read_patterns([saved("\n".join(map(",".join, cells)))]).fields[0]).all()


@pytest.mark.parametrize(
    ("text", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("a;-2", "a;'-2"), ("1-2", "'1-2"), ("007", "'007"), ('a "b", c', 'a "b", c')],
)
def test_text_stays_text_in_a_spreadsheet(text, cell):
    assert next(csv.reader([text_cell(text)])) == [cell]
