import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import QUICK_MODULUS, X, correlated_supernovae
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import softmax

import gamejax as gj
from gamejax.ensemble.lcurve import l_curve

POINTS = np.linspace(0, 2, 9)
LINE = gj.Dataset(POINTS, 1 + 2 * POINTS, 0.5)


def test_the_authors_ensemble(reference, chronometers):
    members, z = reference["members"], np.array(reference["z"])
    fit = gj.combine([member["expression"] for member in members], chronometers, "multiplicative")
    pairs = [
        (fit.chi2, [member["chi2"] for member in members]),
        (fit.roughness, [member["roughness"] for member in members]),
        (fit.lcurve.lambda_, reference["lambda_elbow"]),
        (fit.weights, reference["weights"]),
        (fit(z), reference["H"]),
        (fit(z, order=1), reference["dH"]),
        (fit.sigma_ens(z), reference["sigma_ens_H"]),
        (fit.sigma_ens(z, order=1), reference["sigma_ens_dH"]),
        (fit.uncertainty.path_integral.half_widths, reference["pointwise_half_widths"]),
    ]
    for found, expected in pairs:
        assert_allclose(found, expected, rtol=1e-9)
    width = np.polynomial.Polynomial(reference["path_integral_coefficients"])
    assert_allclose(fit.band(z).sigma, np.hypot(width(z), reference["sigma_ens_H"]), rtol=1e-3)
    slope = np.hypot(width.deriv()(z), reference["sigma_ens_dH"])
    assert_allclose(fit.band(z, order=1).sigma, slope, rtol=1e-3)


def test_a_dozen_of_the_authors_members(chronometers, precision):
    theirs = json.loads((Path(__file__).parent / "authors_members.json").read_text())
    expressions, chi2, roughness, weights = zip(
        *(m.values() for m in theirs["members"]), strict=True
    )
    fit = gj.combine(expressions, chronometers, "multiplicative")
    assert_allclose([fit.chi2, fit.roughness], [chi2, roughness], rtol=1e-9)
    at_their_lambda = dataclasses.replace(fit, lambda_=theirs["lambda_elbow"]).with_data()
    assert_allclose(at_their_lambda.weights, np.array(weights) / sum(weights), rtol=1e-8)


@pytest.mark.parametrize("ansatz", ["5*log10(z*(1 + z)) + g", "42*exp(g/40) + 5*log10(z)"])
def test_the_steady_weights_measure_the_roughness_of_the_genes(ansatz):
    setup = dataclasses.replace(QUICK_MODULUS, seeds=4, ansatz=ansatz)
    paper = gj.reconstruct(correlated_supernovae(), setup)
    fit = paper.reweight("steady")
    for member, shift, penalty in zip(fit.expressions, fit.members.shift, fit.penalty, strict=True):
        rest = member - shift - 5 * sympy.log(X, 10)
        if ansatz.endswith("+ g"):
            curvature = (rest - 5 * sympy.log(1 + X, 10)).diff(X, 2)
        else:
            curvature = rest * sympy.log(rest).diff(X, 2)
        expected = quad(sympy.lambdify(X, curvature**2), 0.02, 1.5)[0]
        assert penalty == pytest.approx(expected, rel=1e-6)
    cost = fit.chi2 + 8 * fit.penalty / np.median(fit.penalty)
    assert_allclose(fit.weights, softmax(-cost / 2))
    assert_allclose(fit.roughness, paper.roughness)
    assert_allclose(fit.reweight("elbow").weights, paper.weights)


def test_weights_average_and_spread_follow_the_paper(fit):
    cost = fit.chi2 + fit.lcurve.lambda_ * fit.roughness
    weights = np.exp(-(cost - cost.min()) / 2) / np.exp(-(cost - cost.min()) / 2).sum()
    slopes = np.array([float(member.diff(X).subs(X, 0.7)) for member in fit.expressions])
    assert_allclose(fit.weights, weights)
    assert fit(0.7, order=1) == pytest.approx(weights @ slopes)
    assert fit.sigma_ens(0.7, 1) == pytest.approx(
        np.linalg.norm(weights * (slopes - weights @ slopes))
    )
    assert fit.best.chi2.tolist() == [fit.chi2.min()]
    assert fit.best(0.7, order=1) == pytest.approx(slopes[fit.chi2.argmin()])


def test_roughness_matches_scipy_with_the_offset_applied():
    shapes = [sympy.log(X + 1e-3), 3 + sympy.sin(150 * X), X**1.8]
    fit = gj.combine(shapes, LINE, "multiplicative")
    for member, found in zip(fit.expressions, fit.roughness, strict=True):
        curvature = sympy.lambdify(X, member.diff(X, 2) ** 2)
        assert found == pytest.approx(quad(curvature, 0, 2, limit=2000)[0], rel=1e-5)


def test_the_roughness_range_is_settable():
    assert gj.combine([X**2], LINE, roughness_range=(0, 5)).roughness[0] == pytest.approx(20)
    with pytest.raises(gj.InputError, match="roughness_range"):
        gj.combine([sympy.sqrt(X)], LINE)


@pytest.mark.parametrize("bounds", [None, (1.5, 2)])
def test_a_pole_or_a_gap_between_points_never_reaches_the_average(bounds):
    exact = 1 + 2 * X
    bad = [exact + 1e-5 / (X - 0.6), exact + sympy.sqrt((X - 0.6) ** 2 - 1e-4) / 1e3, sympy.log(X)]
    fit = gj.combine([*bad, exact + 0.1], LINE, roughness_range=bounds)
    assert fit.weights.tolist() == [0, 0, 0, 1]
    assert fit.chi2[2] == np.inf
    assert fit.best.expression == fit.expression == exact + 0.1
    assert fit.band(np.array([0, 0.6]), order=1).value.tolist() == [2, 2]


@pytest.mark.parametrize("weighting", ["elbow", "steady"])
@pytest.mark.parametrize(
    "members",
    [["1 + 2*x"], ["1 + 2*x"] * 3, ["1 + 2*x", "1.1 + 2*x", "1 + 2*x + x**2/9"]],
    ids=["one", "identical", "no roughness and no residual"],
)
def test_degenerate_ensembles(members, weighting):
    fit = gj.combine(members, LINE, weighting=weighting)
    assert fit.weights.sum() == pytest.approx(1)
    assert fit.weights[0] == fit.weights.max()
    assert fit.lcurve.lambda_ == 0
    assert np.isfinite(fit.band(POINTS, order=1).sigma).all()


def test_the_elbow_by_hand():
    curve = l_curve(np.array([100, 10, 9, 50, 8.0]), np.array([1, 10, 100, 50, 1000.0]))
    assert (curve.members.tolist(), curve.elbow) == ([0, 1, 2, 4], 1)
    assert curve.lambda_ == pytest.approx(np.sqrt(10 / 90))
    assert l_curve(np.array([5, 3.0]), np.array([1, 5.0])).lambda_ == 0.5
    assert l_curve(np.array([9, 2, 0.0]), np.array([0, 1, 5.0])).lambda_ == pytest.approx(
        np.sqrt(3.5)
    )


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_the_hull_holds_every_winner_and_only_winners(seed, count):
    chi2, roughness = np.random.default_rng(seed).lognormal(size=(2, count))
    curve = l_curve(chi2, roughness)
    ties = -np.diff(curve.chi2) / np.diff(curve.roughness)
    probes = np.r_[np.geomspace(1e-9, 1e9, 400), ties * 1.000001, ties * 0.999999]
    assert set(np.argmin(chi2 + probes[:, None] * roughness, axis=1)) == set(curve.members)


@pytest.mark.parametrize("weighting", ["elbow", "steady"])
def test_weights_do_not_depend_on_units(fit, chronometers, weighting):
    scaled = gj.Dataset(chronometers.x, chronometers.y * 1e-20, chronometers.sigma * 1e-20)
    other = gj.combine(fit.expressions, scaled, "multiplicative", weighting=weighting)
    same = fit.reweight(weighting)
    assert_allclose(other.weights, same.weights, rtol=1e-6)
    assert other.band(1.0).sigma * 1e20 == pytest.approx(same.band(1.0).sigma)


def test_the_steady_weighting(fit):
    steady = fit.reweight("steady")
    assert steady.lambda_ * np.median(fit.roughness) == pytest.approx(8)
    assert_allclose(steady.reweight("elbow").weights, fit.weights)
    with pytest.raises(gj.InputError, match="'elbow' or 'steady'"):
        fit.reweight("firm")


def test_many_points_are_evaluated_in_pieces(fit):
    x = np.linspace(0, 2, 100_001).reshape(11, -1)
    assert_allclose(fit.band(x).upper[:, -1], fit.band(x[:, -1]).upper)


@pytest.mark.parametrize("order", [0, 2])
def test_many_points_give_what_a_few_do(fit, order):
    x = np.linspace(0, 2, 100_001).reshape(11, -1)
    members = fit.members(x[:, -1], order)
    assert_allclose(fit.members(x, order)[..., -1], members, rtol=1e-9, atol=1e-9)
    assert_allclose(fit(x, order)[:, -1], fit.weights @ members, rtol=1e-9)


def test_an_average_is_written_out_where_sympy_cannot_simplify_a_member():
    average = gj.combine(["x + 1e-3/(2 - cot(-999 - x))", "x"], LINE)
    assert float(average.expression.subs("x", 0.5)) == pytest.approx(float(average(0.5)))


def test_warnings_in_plain_words(fit, chronometers):
    assert fit.diagnostics().warnings == ()
    assert fit.diagnostics().effective_members == pytest.approx(1 / np.sum(fit.weights**2))
    dominated, bad = gj.combine(["x", "x + 9"], LINE).diagnostics().warnings
    assert dominated.startswith("One member has 100%")
    assert bad.startswith("The fit is bad")
    assert "gamejax infer" in dominated
    assert "gamejax infer" in bad
    hasty = gj.reconstruct(chronometers, gj.Setup(**vars(fit.setup) | {"generations": 2}))
    assert hasty.diagnostics().converged < fit.diagnostics().converged


def test_display(fit):
    assert "33 points" in repr(fit)
    named = gj.Dataset(LINE.x, LINE.y, 1, about=gj.About("<script>"))
    assert "&lt;script&gt;" in gj.combine(["2*x"], named)._repr_html_()
    assert gj.combine(["0.123456*x**2"], LINE).latex("z", digits=3) == "0.123 z^{2}"
