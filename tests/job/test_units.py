import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcmimo.job.axes import parse_axis, parse_parameter
from hpcmimo.job.units import parse_complex, parse_quantity


@pytest.mark.parametrize(
    ("kind", "texts", "expected"),
    [
        ("frequency", ["2.45 GHz", "2.45GHz", " 2450 mhz ", "2,45 GHz", "2.45e9", 2.45e9, 2450000000], 2.45e9),
        ("length", ["12.5 mm", "1.25CM", "0.1 lambda", "0.1λ", "12500 µm", 0.0125], 0.0125),
        ("power", ["20 dBm", "100 mW", "-10 dBW", 0.1], 0.1),
        ("angle", [-90, "−90°", "-90 deg"], -90),
    ],
)
def test_one_value_however_it_is_typed(kind, texts, expected):
    assert [parse_quantity(text, kind, 0.125) for text in texts] == pytest.approx([expected] * len(texts), rel=1e-15)


@pytest.mark.parametrize(
    ("value", "kind", "cause"),
    [
        ("2,450 MHz", "frequency", "decimals or thousands"),
        ("3 MW", "power", "milliwatts or megawatts"),
        ("3 GHz", "length", "no unit of length"),
        ("1 lambda", "length", "design_frequency"),
        (True, "length", "no length"),
        (float("nan"), "length", "finite"),
        ("1e999 m", "length", "finite"),
    ],
)
def test_what_is_wrong_or_ambiguous_says_so(value, kind, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(value, kind)


@pytest.mark.parametrize("text", ["73-42.5j", "73 - 42.5 J", "73-j42.5", "73−42,5i ohm", "(73-42.5j)", "73-42.5j Ω"])
def test_complex_numbers(text):
    assert parse_complex(text, "resistance") == 73 - 42.5j


@settings(derandomize=True, deadline=None, database=None)
@given(st.text("0123456789.,+-eEjinfaλ mGHzdB", max_size=12))
def test_any_text_is_a_finite_value_or_a_value_error(text):
    for parse in (
        lambda: parse_quantity(text, "power"),
        lambda: parse_quantity(text, "length", 1),
        lambda: parse_complex(text),
    ):
        with contextlib.suppress(ValueError):
            assert np.isfinite(parse())


@pytest.mark.parametrize(
    "axis",
    [
        [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7],
        {"start": 0.1, "stop": 0.7, "count": 7},
        {"start": 0.1, "step": 0.1, "count": 7},
        {"start": 0.1, "stop": 0.7, "step": 0.1},
        {"start": 0.1, "stop": 0.79, "step": 0.1},
    ],
)
def test_every_form_of_an_axis_includes_its_stop_and_has_round_values(axis):
    assert parse_axis(axis, float).tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_a_named_axis_takes_the_unit_of_its_first_value():
    parameter = parse_parameter({"start": "5 mm", "stop": "2 cm", "step": 0.005})
    assert (parameter.values.tolist(), parameter.unit, parameter.at(1)) == ([5, 10, 15, 20], "mm", "10.0 mm")
    assert [parse_parameter(values).at(1) for values in ([2, 4], ["a", "b"], [True, False])] == [4, "b", False]
