"""Pattern files, written here after each format's description, against the antennas that they stand for."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcmimo import InputError, Job
from hpcmimo.antennas.measured import field_per_moment, spherical_axes
from hpcmimo.channel.radiation import realized_gain, total_efficiency
from hpcmimo.job.identity import identity

FREQUENCY, VOLTS = 299_792_458.0, math.sqrt(376.730313 / (2 * math.pi))
# An elliptically polarised source, a tenth of a wavelength off the origin, shows any slip of an angle, sign or order.
AXIS, OFFSET = np.array([0.6, 0.48j, 0.64]), np.array([0.06, -0.07, 0.04])
TOWARDS = spherical_axes(*np.random.default_rng(0).uniform([0, 0], [180, 360], (60, 2)).T)[0]


def field(directions):
    """r·E for 1 W."""
    across = AXIS - (directions @ AXIS)[:, None] * directions
    return VOLTS * math.sqrt(1.5) * across * np.exp(2j * np.pi * directions @ OFFSET)[:, None]


def rows(theta_fastest=True, frame=None):
    theta, phi = np.meshgrid(np.arange(0, 181, 15), np.arange(0, 361, 15), indexing="xy" if theta_fastest else "ij")
    direction, *across = spherical_axes(theta.ravel(), phi.ravel()) @ (np.eye(3) if frame is None else frame.T)
    return list(zip(theta.flat, phi.flat, *(np.sum(field(direction) * axis, axis=1) for axis in across), strict=True))


def dbi(*fields):
    return 10 * math.log10(sum(abs(one) ** 2 for one in fields) / VOLTS**2 + 1e-30)


def parts(a, b, scale=1, between=" "):
    return between.join(f"{scale * x:.8e}" for x in (a.real, a.imag, b.real, b.imag))


def degrees(value):
    return np.angle(value, deg=True)


TURNED = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])  # its z is the model's x, and its x the model's y


def ffs(powers="0.4\n0.4\n0.5", position="0 0 0"):
    head = "// CST Farfield Source File\n\n// Version:\n3.0\n// Data Type\nFarfield\n// #Frequencies\n2\n"
    head += (
        f"// Position\n{position}\n// zAxis\n1 0 0\n// xAxis\n0 1 0\n// Powers\n{powers}\n{FREQUENCY}\n1\n1\n1\n4e8\n"
    )
    block = "// >> samples\n25 13\n" + "".join(
        f"{p} {t} {parts(a, b, 0.4**0.5)}\n" for t, p, a, b in rows(frame=TURNED)
    )
    return head + 2 * block


def cst(quantity="Grlz", unit="dBi", size=dbi, names=("Theta", "Phi  ")):
    def line(t, p, a, b):
        if names[0] == "Horiz":
            cosine, sine = math.cos(math.radians(p)), math.sin(math.radians(p))
            a, b = a * cosine - b * sine, a * sine + b * cosine
        return f"{t} {p} 0 {size(a)} {degrees(a)} {size(b)} {degrees(b)} 40\n"

    components = "".join(f"Abs({name})[{unit:6}]  Phase({name})[deg.]  " for name in names)
    head = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit:6}]   {components}Ax.Ratio[dB    ]\n{'-' * 99}\n"
    return head + "".join(line(*row) for row in rows())


def ffd(frequency=f"Frequencies 1\nFrequency {FREQUENCY}\n", between=" "):
    head = "0 180 13\n0 360 25\n".replace(" ", between) + frequency
    return head + "".join(parts(a, b, 1, between) + "\n" for *_, a, b in rows(theta_fastest=False))


def ffe(quantity="Gain", offset_db=0.0, more=""):
    titles = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"]
    titles += [f"{quantity}({part})" for part in ("Theta", "Phi", "Total")]
    head = f"##File Type: Far field\n##File Format: 4\n** A remark\n\n#Frequency: {FREQUENCY}\n{more}"
    head += "#U-Vector: (0, 1, 0)\n#V-Vector: (0.0, 0.0, 1.0)\n#No. of Theta Samples: 13\n#No. of Phi Samples: 25\n"
    head += "#  " + "  ".join(f'"{title}"' for title in titles) + "\n"
    lines = (f"{t} {p} {parts(a, b, 0.03)} 0 0 {dbi(a, b) + offset_db}\n" for t, p, a, b in rows(frame=TURNED))
    return head + "".join(lines)


def uan(magnitude="dB", size=dbi, peak=0, phase="degrees", angle=degrees):
    head = "begin_<parameters>\nformat free\ntheta_max 180\ntheta_inc 15\ncomplex\nmag_phase\npattern gain\n"
    head += f"magnitude {magnitude}\nmaximum_gain {peak}\nphase {phase}\npolarization theta_phi\nend_<parameters>\n"
    return head + "".join(f"{t} {p} {size(a)} {size(b)} {angle(a)} {angle(b)}\n" for t, p, a, b in rows(False))


def hfss_report():
    names = [f"{part}(rE{axis}) [mV]" for axis in ("Theta", "Phi") for part in ("re", "im")]
    titles = [f"\"{name} - Freq='0.299792458GHz' Phi='{p}deg'\"" for p in range(0, 361, 15) for name in names]
    lines = (",".join([str(t), *(parts(a, b, 1e3, ",") for u, _, a, b in rows() if u == t)]) for t in range(0, 181, 15))
    return "\n".join([",".join(['"Theta [deg]"', *titles]), *lines])


def hfss_levels():
    head = "Phi [deg],Theta [deg],dB(rETheta) [],ang_deg(rETheta) [deg],dB(rEPhi) [],ang_deg(rEPhi) [deg]\n"
    volts = 20 * math.log10(VOLTS)
    return head + "".join(
        f"{p},{t},{dbi(a) + volts},{degrees(a)},{dbi(b) + volts},{degrees(b)}\n" for t, p, a, b in rows()
    )


def ratio(value):
    return abs(value / VOLTS) ** 2


PEAK_DB = max(dbi(a, b) for *_, a, b in rows())
SOLVERS = {
    "ffs": ffs(),
    "ffs without powers": ffs("-1\n-1\n-1"),
    "CST in dB": cst(),
    "CST as a ratio": cst("Gain", "", ratio),
    "CST field": cst("E   ", "V/m", lambda value: 7 * abs(value)),
    "CST Ludwig 3": cst(names=("Horiz", "Verti")),
    "ffd": ffd(),
    "ffd without a frequency": ffd("", ","),
    "ffe": ffe(),
    "ffe directivity": ffe("Directivity", 10 * math.log10(2), "#Efficiency: 0.5\n"),
    "uan": uan(peak=PEAK_DB),
    "uan linear": uan("linear", ratio, 0, "radians", np.angle),
    "uan relative": uan(size=lambda value: dbi(value) - PEAK_DB, peak=PEAK_DB),
    "HFSS report": hfss_report(),
    "HFSS levels": hfss_levels(),
}


def beam(azimuth, depression):
    """In dB: a beam that points 10° down and has more gain to its right than to its left."""
    azimuth, depression = (azimuth + 180) % 360 - 180, (depression + 180) % 360 - 180
    return -np.minimum(12 * (azimuth / np.where(azimuth > 0, 90, 50)) ** 2 + 12 * ((depression - 10) / 40) ** 2, 25)


ANGLES = np.arange(360)
HORIZONTAL, VERTICAL = np.maximum(beam(ANGLES, 0), -25), beam(0, ANGLES)


def msi(gain="7.85", polarization="V", sign=-1):
    cuts = (
        f"{name} 360\n" + "".join(f"{angle}\t{sign * level:.3f}\n" for angle, level in enumerate(levels))
        for name, levels in (("HORIZONTAL", HORIZONTAL), ("VERTICAL", VERTICAL))
    )
    return f"Panel 65\nFREQUENCY 290-310\nGAIN {gain}\nPOLARIZATION {polarization}\n" + "".join(cuts)


def ant(count=360):
    return "\n".join(f"{level:.3f}" for level in [*HORIZONTAL, *np.roll(VERTICAL, 90)[:count]])


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patterns")

    def build(*texts, touchstone=None, frequency=FREQUENCY, **keys):
        names = [f"{number}.txt" for number in range(len(texts))]
        for name, text in zip(names, texts, strict=True):
            (folder / name).write_text(text, "utf-8")
        antenna = {"kind": "pattern", "file": names}
        if touchstone:
            (folder / f"a.s{len(names)}p").write_text(f"# Hz S RI R 50\n2e8 {touchstone}\n4e8 {touchstone}")
            antenna = {"kind": "touchstone", "file": f"a.s{len(names)}p", "patterns": names}
        ends = {"tx": {"antenna": antenna | keys}, "rx": {"antenna": {"kind": "ideal"}}}
        tables = {
            "sweep": {"frequency": frequency, "trials": 1},
            "channel": {"model": "iid"},
            "capacity": {"snr_db": 0},
        }
        return Job(tables | ends, folder=folder)

    return build


def array_of(job):
    return job.case().tx_antenna.array_at(FREQUENCY)


def cautions(job):
    return " ".join(job.case().tx_antenna.cautions(job.frequencies))


def embedded(array):
    return np.tensordot(field_per_moment(FREQUENCY, array.impedance), array.moment(TOWARDS), 1)


def gain_db(array, azimuth, depression):
    return 10 * np.log10(realized_gain(array, spherical_axes(90.0 + np.atleast_1d(depression), -azimuth)[0]))


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solvers_file_gives_the_field_with_its_phase(job, name):
    loaded = job(SOLVERS[name])
    np.testing.assert_allclose(embedded(array_of(loaded))[0], field(TOWARDS), atol=1e-3)
    assert ("lossless" in cautions(loaded)) == (name in ("CST field", "ffs without powers"))
    assert cautions(loaded).count(". ") <= 1


@pytest.mark.parametrize(
    ("text", "share"),
    [(ffs(), 0.8), (cst(), 1), (cst("Gain"), 0.66), (ffe(), 0.75), (uan(), 0.75), (ffd(), 1)],
    ids=range(6),
)
def test_with_a_touchstone_file_the_mismatch_counts_once(job, text, share):
    array = array_of(job(text, text, touchstone="0.5 0 0 0.3 0 0.3 0.5 0"))
    np.testing.assert_allclose(embedded(array), [math.sqrt(share) * field(TOWARDS)] * 2, atol=1e-3)


def test_a_files_position_and_a_phase_centre_keep_the_field(job):
    shifted = field(TOWARDS) * np.exp(2j * np.pi * TOWARDS @ [3, 0, 1])[:, None]
    array = array_of(job(ffs(position="3 0 1"), phase_centres=[OFFSET + np.array([3, 0, 1])]))
    np.testing.assert_allclose(embedded(array)[0], shifted, atol=1e-3)
    assert array_of(job(ffd(""), phase_centres=[OFFSET])).radiators[0].degree == 2


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (msi(), {}),
        (msi("10 dBi", sign=1).replace(".", ","), {}),
        (ant(), {"gain": "7.85 dBd"}),
        (ant(181), {"gain": 10}),
    ],
    ids=range(4),
)
def test_two_cuts_come_back_with_their_gain_and_their_senses(job, text, keys):
    array, angles = array_of(job(text, **keys)), np.arange(-40, 50, 5.0)
    np.testing.assert_allclose(gain_db(array, angles, 0)[0], 10 + beam(angles, 0), atol=0.1)
    np.testing.assert_allclose(gain_db(array, 0, angles)[0], 10 + beam(0, angles), atol=0.3)
    np.testing.assert_allclose(gain_db(array, angles, 20)[0], 10 + beam(angles, 20), atol=1)


def test_a_file_without_a_gain_is_lossless_and_says_so(job):
    loaded = job(ant())
    assert total_efficiency(array_of(loaded)) == pytest.approx(1, abs=1e-3)
    assert "lossless" in cautions(loaded)


@pytest.mark.parametrize(
    ("stated", "keys", "expected"),
    [("V", {}, [[0, 0, 1]]), ("-45", {}, [[0, 1, 1]]), ("X", {"polarization": [45, -45]}, [[0, -1, 1], [0, 1, 1]])],
)
def test_the_polarisation_comes_from_the_job_or_the_file(job, stated, keys, expected):
    loaded = job(msi(polarization=stated), **keys)
    ahead = array_of(loaded).moment(np.array([[1.0, 0, 0]]))[:, 0]
    np.testing.assert_allclose(ahead / ahead[:, 2:], expected, atol=0.01)
    assert not cautions(loaded)


def test_a_table_of_gains_and_a_hemisphere(job):
    lines = (
        f"{t};{p};{10 * math.log10(3 * math.sin(math.radians(t)) ** 2 + 1e-9)}"
        for t in range(0, 91, 3)
        for p in range(0, 360, 5)
    )
    loaded = job("\n".join(["Theta;Phi;Gain", "deg;deg;dBi", *lines]))
    found = gain_db(array_of(loaded), 77, np.array([-45, -10, 0, 30]))[0]
    np.testing.assert_allclose(found[:3], 10 * np.log10([1.5, 2.91, 3]), atol=0.5)
    assert found[3] < -20
    assert "half of the sphere" in cautions(loaded)


def test_files_are_ports_at_one_frequency_and_a_band_at_several(job):
    assert job(ffd(), ffd()).case().tx_antenna.port_count == 2
    low, high = (ffd(f"Frequencies 1\nFrequency {FREQUENCY * share}\n") for share in (0.99, 1.01))
    np.testing.assert_allclose(embedded(array_of(job(high, low))), [field(TOWARDS)], atol=1e-3)


@pytest.mark.parametrize(
    ("text", "keys", "caution"),
    [
        (ffd(), {"frequency": 4e8}, "for 299.792 MHz, and are used unchanged at 400 MHz"),
        (ffd(), {"pattern_power": 100}, "radiates 0.01 W"),
        (msi("15"), {}, "for each watt"),
        (msi(polarization="Dual"), {}, "Set polarization"),
        (ffe() * 2, {}, "taken as 2 ports"),
    ],
    ids=range(5),
)
def test_what_is_doubtful_gets_a_caution(job, text, keys, caution):
    assert caution in cautions(job(text, **keys))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        *(
            (text[: text.index("\n", len(text) * 9 // 10)], {}, "rows|values|is missing from the grid")
            for text in (ffs(), ffd(), ffe(), uan(), msi(), ant())
        ),
        (ffs().replace("\nFarfield", "\nMultipoles"), {}, "Multipoles are not read"),
        (cst(names=("Left ", "Right")), {}, "linear polarisation"),
        (cst("RCS"), {}, "Export the realized gain"),
        (uan().replace("mag_phase", "real_imag"), {}, "mag_phase"),
        (ant().replace("-", ""), {}, "positive values"),
        (ffd(), {"polarization": 45}, "Remove polarization"),
        (msi(), {"pattern_power": 2}, "Remove pattern_power"),
        (ffd(), {"touchstone": "0 0", "frequency": 3.5e8}, "the patterns cover 299.792458 MHz"),
        ("Dear reader,\n", {}, "is no pattern"),
    ],
    ids=range(15),
)
def test_a_file_that_is_cut_short_or_ambiguous_is_refused(job, text, keys, message):
    with pytest.raises(InputError, match=message):
        job(text, **keys)


def test_a_jobs_identity_follows_a_patterns_numbers(job):
    same, other = "// new\n" + uan().upper().replace(" ", "\t"), uan(size=lambda value: dbi(value) + 0.01)
    assert identity(job(uan())) == identity(job(same)) != identity(job(other))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([SOLVERS[name] for name in ("ffs", "CST in dB", "ffd", "ffe", "uan", "HFSS report")]),
    st.lists(
        st.tuples(st.integers(0, 70), st.sampled_from(["0", "-1", "1e14", "nan", "-inf", "x", "", "\n"])), max_size=2
    ),
)
@pytest.mark.slow
def test_any_damage_is_read_or_refused(job, text, changes):
    words = text.replace("\n", " \n ").split(" ")
    for index, word in changes:
        words[index] = word
    with contextlib.suppress(InputError):
        assert np.isfinite(embedded(array_of(job(" ".join(words))))).all()
