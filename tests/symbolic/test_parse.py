import math

import pytest
import sympy
from helpers import X
from hypothesis import given
from hypothesis import strategies as st

import gamejax as gj
from gamejax.symbolic.parse import parse
from gamejax.symbolic.printing import to_latex, to_text

NUMBERS = st.floats(0.01, 3).map(sympy.Float) | st.integers(1, 5).map(sympy.Integer)
FORMULAS = st.recursive(
    NUMBERS | st.just(X),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda pair: pair[0] - pair[1]),
        st.tuples(inner, inner).map(lambda pair: pair[0] * pair[1]),
        st.tuples(inner, st.integers(-3, 3)).map(lambda pair: (1 + pair[0] ** 2) ** pair[1]),
        inner.map(sympy.sin),
        inner.map(lambda argument: sympy.log(2 + argument**2)),
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_print_then_parse(formula):
    again = parse(to_text(formula), {"x": X})
    assert float(again.subs(X, 0.7)) == pytest.approx(
        float(formula.subs(X, 0.7)), rel=1e-9, abs=1e-9
    )


def test_usual_spellings():
    found = parse("-x^2/2 + ln(x) - log10(x)*E", {"x": X})
    assert float(found.subs(X, 100)) == pytest.approx(-5000 + math.log(100) - 2 * math.e)


def test_a_long_sum_is_not_deep():
    assert parse("+".join(["x"] * 800), {"x": X}).doit() == 800 * X


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x.__class__", "only numbers"),
        ("[x for x in ()]", "only numbers"),
        ("lambda: 1", "only numbers"),
        ("'x'", "only numbers"),
        ("foo(x)", "unknown function 'foo'"),
        ("y", "unknown name 'y'"),
        ("x +", "cannot read"),
        ("9**9**9", "exponent"),
        ("(x**900)**900", "exponent"),
        ("((9**30)**30)**30", "exponent"),
        ("acosh(log(999, 0**E))", "not finite"),
        ("exp(exp(exp(9)))", "not finite"),
        ("gamma(10**6)", "not finite"),
        ("x/0", "divides by zero"),
        ("log(-1)*x", "not finite and real"),
        ("1e999", "not finite"),
        ("exp(x, x)", "2 arguments"),
        ("sin(" * 60 + "x" + ")" * 60, "depth"),
        ("(" * 5000, "cannot read"),
        ("x+" * 200_000, "length"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(gj.InputError, match=cause):
        parse(text, {"x": X})


@pytest.mark.parametrize(
    "text",
    ["sqrt(erf(-1 - cosh(acosh(x) - (-1)**x)))", "Max(tan(Max(x/2, 1e-300))**Abs(E - 1), pi)"],
)
def test_formulas_on_which_sympys_simplification_never_ends(text):
    assert len(gj.lower([text])) == 1


def test_parsing_runs_nothing(tmp_path):
    marker = tmp_path / "ran"
    with pytest.raises(gj.InputError):
        gj.Setup(grammars=[[f"open({str(marker)!r}, 'w')"]])
    assert not marker.exists()


def test_a_name_is_no_latex_command():
    text = to_latex(sympy.Symbol(r"\input{x}$") ** 2, None, 6)
    assert r"\input" not in text
    assert r"\$" in text
