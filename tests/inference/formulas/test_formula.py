import re

import jax
import numpy as np
import pytest
import sympy
from scipy import optimize

import gamejax as gj
from gamejax.data.dataset import with_about
from gamejax.inference.formulas.rounding import round_constants
from gamejax.inference.formulas.term_search import Aim, Sum, find_nearest_sums
from gamejax.inference.formulas.terms import build_terms
from gamejax.symbolic.parse import X, parse
from gamejax.symbolic.printing import to_latex, to_text


def decay_of(seed):
    x = np.linspace(0, 100, 40)
    data = gj.mocks.from_function(lambda x: 100 * np.exp(-x / 20) + 10, x, 1, seed=seed)
    return gj.infer(with_about(data, columns=("days", "counts", "error")))


@pytest.fixture(scope="module")
def decay():
    return decay_of(0)


@pytest.mark.parametrize("seed", range(3))
def test_a_decay_comes_back_in_its_own_form_and_variable(seed):
    post, days = decay_of(seed), sympy.Symbol("days")
    (formula,) = (each for each in post.formulas() if each.size == 3)
    a, k, c = (sympy.Wild(name, exclude=[days]) for name in "akc")
    found = formula.expression.match(a * sympy.exp(k * days) + c)
    assert [float(found[w]) for w in (a, k, c)] == pytest.approx([100, -0.05, 10], rel=0.1)
    assert "days" in formula.latex
    assert len(str(formula)) < 35

    # Noise can bend the curve more than half a σ from every such decay. Else it is the answer.
    x = np.linspace(0, 100, 201)
    band = jax.device_get(post.band(x))
    least = optimize.fmin(
        lambda p: np.max(np.abs(p[0] * np.exp(-x / p[1]) + p[2] - band.value) / band.sigma),
        [100, 20, 10],
        full_output=True,
        disp=False,
    )[1]
    assert (post.formula().size == 3) == (least <= 0.5)


def test_its_numbers_are_those_of_the_printed_text(decay):
    formula, data = decay.formula(), decay.data
    values = sympy.lambdify(sympy.Symbol("days"), sympy.parse_expr(str(formula)))(data.x)
    assert formula.chi2 == pytest.approx(np.sum(((data.y - values) / data.sigma) ** 2))
    band = decay.band(data.x)
    assert np.max(np.abs(values - band.value) / band.sigma) <= formula.deviation + 0.01 <= 0.51


def test_the_list_grows_in_size_and_falls_in_chi2(decay):
    sizes, chi2 = np.transpose([(formula.size, formula.chi2) for formula in decay.formulas()])
    assert len(sizes) > 1
    assert np.all(np.diff(sizes) > 0)
    assert np.all(np.diff(chi2) < 0)


def test_a_tolerance_must_be_positive(decay):
    with pytest.raises(gj.InputError, match="tolerance"):
        decay.formula(0)


def test_rounded_constants_stay_rounded(modulus_posterior):
    bump = gj.mocks.from_function(
        lambda x: np.exp(-((x - 5) ** 2) / 3), np.linspace(0, 10, 40), 0.03
    )
    for post in (gj.infer(bump), modulus_posterior):
        formula = post.formula()
        assert not re.search(r"\d{7}", str(formula) + formula.latex)
    assert str(formula).startswith("5*log(z*(1 + z))/log(10) ")


def test_a_negative_term_is_printed_with_its_rounded_constants():
    for term in build_terms(X, 1959, 2014, ()):
        found = Sum((term,), np.full(len(term.constants), 3.7), np.array([-1.1]), np.zeros(1))
        text = to_text(found.expression(X), 15)
        assert not re.search(r"\d{6}", text), text
        assert float(parse(text, {"x": X}).subs(X, 1961)) == pytest.approx(
            found.at(np.array([1961.0]))[0]
        )


OWN_GENES = [
    "atan((t - m)/w); m ~ uniform(0, 1); w ~ loguniform(0.03, 2)",
    "sin(2*pi*k*t)/3; k ~ uniform(1, 3)",
    "exp(-(t - m)**2/(2*w**2))/(w*sqrt(2*pi)); m ~ uniform(0, 1); w ~ loguniform(0.1, 1)",
    "1/(1 + (t + 0.1)**3/w**3); w ~ loguniform(0.1, 1)",
    "(t + a)**(1/3)*exp(-a*b*t); a ~ loguniform(0.1, 1); b ~ uniform(-3, -1)",
    "t**2*exp(-7*t/3)",
    "sqrt(t)",
]


@pytest.mark.parametrize("gene", OWN_GENES)
@pytest.mark.parametrize("u", [X, sympy.log(X)], ids=["x", "ln x"])
@pytest.mark.parametrize("start", [0.0149273645, 1959.3718264])
def test_every_number_of_a_gene_of_ones_own_is_rounded(gene, u, start):
    x = np.linspace(start, start + 59.7197314, 101)
    low, high = sympy.lambdify(X, u)(x[[0, -1]])
    term = build_terms(u, low, high, [gene])[-1]
    assert term.size == 1 + gene.count("~")
    truth = 1.2345678 * term.at(x, term.starts[len(term.starts) * 2 // 5])
    sigma = 0.01 * np.ptp(truth)
    aim = Aim(x, truth, np.full(len(x), 1 / sigma), np.ones(len(x)))

    expression = round_constants(next(find_nearest_sums([term], aim)), aim, 0.1).expression(X)
    text = to_text(expression, 15)
    # A root is so steep where it starts that its origin needs every digit of a year and four more.
    too_long = r"[1-9]\d{8}" if gene == "sqrt(t)" else r"[1-9]\d{7}"
    for printed in (text, to_latex(expression, None, 15)):
        assert not re.search(too_long, printed.replace(".", "")), printed
    values = sympy.lambdify(X, parse(text, {"x": X}))(x)
    assert np.abs(values - truth).max() <= 0.1001 * sigma, text
