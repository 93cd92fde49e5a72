import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from helpers import X
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.symbolic.functions import FUNCTIONS


def by_sympy(expression, x, order=0):
    derivative = sympy.diff(sympy.sympify(expression), X, order)
    return [float(derivative.subs(X, value)) for value in x]


@pytest.mark.parametrize("order", range(4))
def test_derivatives_match_sympy(order):
    expressions = [
        3 * X**5 / (1 + 0.7 * X) ** 5 - sympy.exp(0.4 * X),
        sympy.sqrt(1 + X**3) * sympy.sin(X),
        X**X + X**-2,
        2.5 * (X + X**17),
    ]
    x = np.array([0.2, 1.3])
    expected = [by_sympy(expression, x, order) for expression in expressions]
    assert_allclose(gj.lower(expressions)(x, order=order), expected, rtol=1e-11)


def test_every_function_matches_sympy():
    arguments = {"acosh": (X + 1,), "Max": (X, X**2), "Min": (X, X**2)}
    expressions = [getattr(sympy, name)(*arguments.get(name, (X,))) for name in FUNCTIONS]
    expected = [by_sympy(expression, [0.4]) for expression in expressions]
    assert_allclose(gj.lower(expressions)(np.array([0.4])), expected, rtol=1e-12)


def test_constants_and_constant_derivatives_take_the_shape_of_x():
    lowered, x = gj.lower([sympy.Integer(3), 2 * X, 1.5]), np.ones((2, 4))
    assert_allclose(lowered(x), np.multiply.outer([3, 2, 1.5], x))
    assert_allclose(lowered(x, order=1), np.multiply.outer([0, 2, 0], x))


@pytest.mark.parametrize("order", range(4))
def test_powers_have_finite_derivatives_at_zero(order):
    powers = [sympy.Pow(X, 0, evaluate=False), sympy.Pow(X, 1, evaluate=False), X**2.0]
    expected = [[1, 0, 0], [0, 1, 0], [0, 0, 2], [0, 0, 0]][order]
    lowered = gj.lower(powers)
    assert_allclose(lowered(0.0, order=order), expected)
    assert np.isfinite(jax.jacrev(lambda x: lowered(x, order=order))(0.0)).all()


def test_sympy_numbers():
    numbers = [sympy.S.Half, sympy.E, sympy.pi, sympy.exp(2), sympy.Rational(10**25 + 1, 10**25)]
    lowered = gj.lower([*(number * X for number in numbers), sympy.log(X, 10)])
    assert_allclose(lowered(100.0), [50, 100 * np.e, 100 * np.pi, 100 * np.e**2, 100, 2])


def test_a_scalar_stays_a_scalar():
    lowered = gj.lower([X**3])
    assert lowered(2).shape == (1,)
    assert jax.grad(lambda x: lowered(x)[0])(2.0) == 12


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_precision_follows_the_caller(dtype):
    assert gj.lower([sympy.exp(X)])(jnp.ones(3, dtype), order=1).dtype == dtype


def test_an_ensemble_is_one_compilation_and_the_next_is_none(compilations):
    def ensemble(seed):
        rows = np.random.default_rng(seed).uniform(0.1, 2, (40, 3))
        return gj.lower([a * X ** int(4 * b + 1) + sympy.exp(c * X) for a, b, c in rows])

    x = jnp.asarray(np.linspace(0, 1, 7))
    compilations.clear()
    ensemble(0)(x)
    assert sum(name.startswith("jit(") for name in compilations) == 1
    compilations.clear()
    ensemble(1)(x)
    assert compilations == []


@pytest.mark.parametrize(
    ("expressions", "cause"),
    [
        ([sympy.besselj(0, X)], "besselj"),
        ([sympy.Function("mine")(X)], "mine"),
        ([sympy.Piecewise((X, X > 0), (0, True))], "Piecewise"),
        ([X + sympy.Symbol("y")], "one variable"),
        ([sympy.I * X], "not finite and real"),
        ([], "at least one"),
        ([None], "NoneType"),
    ],
)
def test_refusals_name_the_cause(expressions, cause):
    with pytest.raises(ValueError, match=cause):
        gj.lower(expressions)


def test_a_negative_order_is_refused():
    with pytest.raises(ValueError, match="order"):
        gj.lower([X])(1.0, order=-1)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("Min(x, gamma(gamma(30 + x - x)))", 0.5),
        ("Min(x, exp(exp(exp(9 + x - x))))", 0.5),
        ("Max(x, loggamma(999999*x/x))", 12815490.75),
        ("exp(999999*log(exp(999999*log(2*x))))", 1),
        ("(2*x)**(999999*x/x)", 1),
        ("log(Max(cosh(acosh(pi*x) + erf(x**999)), x))", 0.451583),
        ("sin(-1 - x)", -0.997495),
        ("log(1998/(2 - cot(-999 - x)))", float(np.log(1998 / (2 + 1 / np.tan(999.5))))),
        ("exp(log(cosh(erf(pi - x)), cosh(x - 10**6/3)))", 1),
        ("Min(x, Abs(cosh(x**999))/(x - x)**sin(1))", 0.5),
    ],
)
def test_sympy_is_given_no_exact_arithmetic(formula, value):
    expression = gj.lower([formula]).expression(0)
    assert all(abs(number) < 10**13 for number in expression.atoms(sympy.Rational))
    assert float(expression.subs("x", 0.5)) == pytest.approx(value, rel=1e-3)


def test_a_number_too_large_to_write_is_refused():
    with pytest.raises(gj.InputError, match="too large"):
        gj.lower(["exp(x + exp(1e300 + x)*exp(-x))"]).expression(0)
