import pytest

from spectrodyn import InputError
from spectrodyn.data.expression import parse, powers_in
from spectrodyn.formats.config import override
from spectrodyn.settings.root import Settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("u.real", "'u.real' is not allowed"),
        ("sinc(u)", "'sinc' is not allowed"),
        ("sin(w)", "'w' is not allowed"),
        ("sin(u, v)", "sin takes one argument"),
        ("2 u", "no formula"),
        ("", "no formula"),
        ("sin(2)", "neither u nor v"),
        ("u * 1e999", "is not allowed"),
        ("u # note", "no comment"),
        ("(" * 300 + "u" + ")" * 300, "at most 200"),
        ("+".join("u" * 40), "more than 64 parts"),
    ],
)
def test_a_bad_expression_is_refused_by_name(text, cause):
    with pytest.raises(InputError) as refusal:
        override(Settings(), {"discovery.extra_terms": [text]})
    assert cause in str(refusal.value) and repr(text[:200]) in str(refusal.value)


def test_spellings_of_one_term_are_equal():
    assert parse("u^2 v") == parse("v * u**2") != parse("u v^2")
    assert parse("abs(v)*v") == parse(" abs(v) * v")
    assert powers_in("u1^2 u2") == {"u1": 2, "u2": 1} and powers_in("u * 2") is powers_in("u *") is None


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"extra_terms": ["sin(u)", "sin( u )"]}, "listed twice"),
        ({"extra_terms": ["sin(u)"], "exact_terms": ["u"]}, "one of the two"),
        ({"coefficients": {"sin(u)": "negative"}}, "no candidate"),
        ({"coefficients": {"u": "small"}}, "discovery.coefficients"),
    ],
)
def test_terms_that_do_not_fit_together_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        override(Settings(), {f"discovery.{key}": value for key, value in values.items()})


def test_settings_with_coefficients_stay_hashable():
    first, second = (override(Settings(), {"discovery.coefficients": {"v": -0.5}}) for _ in range(2))
    assert len({first, second, Settings()}) == 2
