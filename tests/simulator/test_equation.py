import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrodyn import InputError
from spectrodyn_simulator.equation import parse_equation


@pytest.mark.parametrize(
    "text",
    [
        "u'' = -5 u - 1e4 v^3 + 2 f",
        "u'' + 5u + 1E4*v**3 = 2f",
        "ü = −5·u − 10^4 u'^3 + 2 f",
        "-5*u - 1e+04 v v v + f + f",
        "2 u'' + 10 (u + 2000 v^3) = 8 f / 2",
    ],
)
def test_spellings_of_one_equation(text):
    equation = parse_equation(text)
    assert equation.terms == pytest.approx({(1, 0): -5, (0, 3): -1e4})
    assert equation.gain == 2


def test_brackets_expand_to_terms():
    assert parse_equation("3 (1 - (u / 0.01)^2) v - u").terms == pytest.approx({(0, 1): 3, (2, 1): -3e4, (1, 0): -1})


def test_functions_and_time_are_evaluated_but_are_not_terms():
    equation = parse_equation("u'' = -sin(2 u) - abs(v) v + 0.1 cos(t)")
    assert equation.terms is None
    assert equation.acceleration(0.3, -2, 0, 1) == pytest.approx(-math.sin(0.6) + 4 + 0.1 * math.cos(1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "unknown"),
        ("u.real", "unknown"),
        ("u'' = -k u", "'k' is unknown"),
        ("u = v", "must appear"),
        ("u u'' = 1", "must appear"),
        ("u'' = 1 / u", "must be a number"),
        ("u'' = u^0.5", "whole number"),
        ("u'' = 9^9^9^9", "well-formed"),
        ("u'' = 1e999 u", "too large"),
        ("(u + v + t + 1)^12", "expands"),
        ("u'' = u f", "only be added"),
        ("u'' =", "well-formed"),
        ("u+" * 300, "longer"),
    ],
)
def test_a_bad_equation_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_equation(text)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"uvft+-*/^()=.'09 ", "u''", "sin", "1e3", "**"]), max_size=12).map("".join))
def test_any_text_gives_an_equation_or_an_input_error(text):
    try:
        equation = parse_equation(text)
    except InputError as error:
        assert "Write it like" in str(error)
    else:
        assert all(math.isfinite(value) for value in equation.right.values())
