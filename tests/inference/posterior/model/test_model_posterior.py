import dataclasses
import re

import jax
import numpy as np
import pytest
import sympy
from model_draws import (
    CASES,
    COUNT,
    DAYS,
    DRIFT,
    GAUGE,
    RATE,
    SCALE,
    build_posterior,
    compute_g,
    observe,
)
from scipy import stats

import gamejax as gj
from gamejax.inference.mcmc.convergence import Mixing
from gamejax.results.band import ONE_SIGMA
from gamejax.results.poles import Derived
from gamejax.results.propagation import Formula, evaluate_at_each_draw

X = np.array([0.0, 2.5, 7.0])


@pytest.fixture(scope="module")
def post():
    return build_posterior()


def test_each_curve_is_its_draws(post, precision):
    rate = post.curves["rate"]
    expected = np.exp(compute_g(X))
    np.testing.assert_allclose(rate.draws(X), expected, rtol=1e-6)
    np.testing.assert_allclose(rate(X, 1), np.mean(expected * compute_g(X, 1), 0), rtol=1e-6)
    np.testing.assert_allclose(rate.band(X, level=0.9).upper, np.quantile(expected, 0.95, 0), 1e-6)
    drift = rate.curves["drift"]
    np.testing.assert_allclose(drift.covariance(X), np.cov(compute_g(X).T), rtol=1e-5)


def test_parameters_go_with_the_curves(post):
    np.testing.assert_array_equal(post.parameter_draws["scale"], SCALE)
    assert list(post.parameters) == ["scale"]
    scale = post.parameters["scale"]
    assert scale.value == pytest.approx(SCALE.mean())
    assert scale.lower == pytest.approx(np.quantile(SCALE, (1 - ONE_SIGMA) / 2))
    # The term that is always present is no gene.
    assert post.curves["rate"].parameters["genes"].value == pytest.approx(1)


def test_jit_and_grad(post):
    def read(post, x):
        return post.curves["rate"](x)

    slope = jax.jit(jax.grad(read, 1))(post, 2.5)
    assert slope == pytest.approx(float(post.curves["rate"](2.5, 1)))


@pytest.mark.parametrize(
    "use",
    [
        lambda post: post(1.0),
        lambda post: post.band(X),
        lambda post: post.draws(X),
        lambda post: post.x_range,
        lambda post: post.members(X),
        lambda post: post.expression,
        lambda post: post.expressions,
        lambda post: post.formula(),
        lambda post: post.realise([1.0]),
        gj.plots.reconstruction,
    ],
)
def test_several_curves_are_not_read_as_one(post, use):
    with pytest.raises(gj.InputError, match=r"post.curves\['rate'\] or post.curves\['drift'\]"):
        use(post)


def test_one_curve_beside_the_noises_own_is_in_focus():
    post = build_posterior([RATE._replace(is_noise=True), DRIFT])
    np.testing.assert_allclose(post(X), compute_g(X).mean(0))
    assert "curve: drift" in repr(post)


def test_a_model_may_have_no_curve():
    post = build_posterior([], [CASES])
    assert len(post) == COUNT
    assert "parameters: scale" in repr(post)
    assert post.derive(lambda m: 2 * m["scale"]).value == pytest.approx(2 * SCALE.mean())
    with pytest.raises(gj.InputError, match="has no curve"):
        post(1.0)


def test_what_needs_the_model_is_refused(post):
    with pytest.raises(gj.InputError, match="needs the model's predict"):
        post.curves["drift"].with_data(np.zeros(60))
    with pytest.raises(gj.InputError, match="did you mean 'rate'"):
        post.curves["rates"]


def test_only_a_curve_that_is_measured_has_data(post):
    assert post.curves["rate"].likelihood.direct_data == ()
    (data,) = post.curves["drift"].likelihood.direct_data
    np.testing.assert_array_equal(data.y, GAUGE.data.y)


def test_counts_have_deviance_residuals(post):
    counts = CASES.data.y
    saturated = stats.poisson.logpmf(counts, counts)
    deviances = 2 * (saturated - stats.poisson.logpmf(counts, CASES.mean))
    part = post.residuals()["cases"]
    np.testing.assert_allclose(part.residuals, counts - CASES.mean)
    np.testing.assert_allclose((part.residuals / part.data.sigma) ** 2, deviances, atol=1e-9)
    assert part.chi2 == pytest.approx(deviances.sum())


def test_fitted_errors_scale_a_covariance():
    cov = 0.01 * 0.5 ** np.abs(np.subtract.outer(DAYS, DAYS))
    data = gj.Dataset(DAYS, GAUGE.data.y, cov=cov)
    gauge = GAUGE._replace(data=data, noise="fitted", sigma=3 * data.sigma)
    residuals = data.y - GAUGE.mean
    chi2 = build_posterior([DRIFT], [gauge]).residuals()["gauge"].chi2
    assert chi2 == pytest.approx(residuals @ np.linalg.solve(9 * cov, residuals))


def test_outliers_are_listed_and_saved_and_make_no_bad_fit(tmp_path):
    is_wild = np.arange(len(DAYS)) == 7
    data = gj.Dataset(DAYS, GAUGE.data.y + 6 * is_wild, 0.2)
    gauge = GAUGE._replace(data=data, outlier_chances=np.where(is_wild, 0.99, 0.02))
    build_posterior([DRIFT], [CASES, gauge]).save(tmp_path / "post.npz")
    post = gj.load(tmp_path / "post.npz")
    (outlier,) = post.outliers()
    assert outlier == ("gauge", 7, DAYS[7], data.y[7], data.y[7] - GAUGE.mean[7], 0.99)
    assert post.diagnostics().warnings == ()
    for draw in (gj.plots.reconstruction, gj.plots.predictions):
        lines = [line for ax in draw(post).axes for line in ax.lines]
        crosses = next(line for line in lines if line.get_label() == "outliers")
        assert list(crosses.get_xdata()) == [DAYS[7]]


def test_derive_widens_the_start_of_a_loop(post):
    start = jax.numpy.ones(2, "float32")

    def add_up(m):
        return jax.lax.fori_loop(0, 3, lambda _, total: total + m["scale"], start)

    np.testing.assert_allclose(post.derive(add_up).value, 1 + 3 * SCALE.mean())


def test_one_huge_draw_of_a_positive_curve_does_not_spoil_its_figure():
    coefficients = RATE.sums.coefficients.copy()
    coefficients[0, 0] = 20
    rate = RATE._replace(sums=dataclasses.replace(RATE.sums, coefficients=coefficients))
    post = build_posterior([rate], [CASES])
    assert post(10.0) > 1e5
    for ax in gj.plots.reconstruction(post).axes:
        assert np.abs(ax.get_ylim()).max() < 10


def test_a_positive_curve_that_spans_decades_has_a_logarithmic_axis():
    sums = dataclasses.replace(RATE.sums, coefficients=8 * RATE.sums.coefficients)
    figure = gj.plots.reconstruction(build_posterior([RATE._replace(sums=sums)], [CASES]))
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("linear", "symlog")


def test_a_good_fit_has_no_warning(post):
    diagnostics = post.diagnostics()
    assert diagnostics.warnings == ()
    assert (diagnostics.points, diagnostics.effective_members) == (60, 150)


def test_many_small_counts_are_not_a_bad_fit():
    """Their deviance is 1.15 a row, which a χ² test would refuse."""
    counts = np.random.default_rng(0).poisson(1.2, 5000)
    data = gj.Dataset(np.arange(5000), counts)
    cases = CASES._replace(data=data, mean=np.full(5000, 1.2), spread=np.full(5000, 0.02))
    diagnostics = build_posterior([], [cases]).diagnostics()
    assert stats.chi2.sf(diagnostics.chi2, 5000) < 1e-6
    assert diagnostics.warnings == ()


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"is_exact": False}, "not the posterior of the exact model"),
        ({"effective_members": 20.0}, "only 20 independent"),
        ({"mixing": Mixing(1.5, 900.0)}, "R-hat is 1.50"),
        ({"observations": [CASES._replace(mean=1.5 * CASES.mean)]}, "'cases' is bad: the deviance"),
        ({"observations": [GAUGE._replace(mean=GAUGE.mean + 1)]}, "'gauge' is bad: χ²"),
        ({"observations": [observe("a", compute_g(DAYS), GAUGE.data.y, "given", errors=2)]}, "low"),
        ({"observations": [observe("a", compute_g(DAYS), DAYS, "fitted", 6 + 0 * DAYS)]}, "side"),
        ({"observations": [GAUGE._replace(noise="fitted", sigma=0.02 + 0 * DAYS)]}, "is bad: χ²"),
        ({"curves": [RATE._replace(y=(0.01, 0.1))]}, r"'rate' is 3.1\d at 2.\d+, far outside"),
        ({"curves": [DRIFT._replace(y=(5, 6))]}, r"'drift' is -0.\d+ at .* y=\(5, 6\)"),
    ],
)
def test_warnings(changes, text):
    (warning,) = build_posterior(**changes).diagnostics().warnings
    assert re.search(text, warning), warning


def test_a_formula_has_a_chi2_only_if_the_curve_is_all_that_is_measured(post):
    formula = build_posterior([DRIFT], [GAUGE]).formula()
    values = sympy.lambdify("x", formula.expression)(DAYS)
    assert formula.chi2 == pytest.approx(np.sum((values - GAUGE.data.y) ** 2) / 0.2**2)

    formula = post.curves["rate"].formula()
    band = post.curves["rate"].band(DAYS)
    values = sympy.lambdify("x", formula.expression)(DAYS)
    assert np.max(np.abs(values - band.value) / band.sigma) < 0.55
    assert np.isnan(formula.chi2)
    assert "chi2" not in repr(formula)


class _LogRatio(Formula):
    rate: gj.Posterior
    drift: gj.Posterior
    names = ()
    today_limits = (0.0, 0.0)
    dtype = float

    @property
    def curves(self):
        return [self.rate, self.drift]

    def of(self, variations):
        rate, drift = (variation.curve(jax.numpy.asarray(X), 0) for variation in variations)
        return Derived(jax.numpy.log(rate) - drift)


def test_curves_of_one_posterior_stay_in_step_through_a_formula(post):
    rate = post.curves["rate"]
    together = evaluate_at_each_draw(_LogRatio(rate, post.curves["drift"])).value
    assert np.abs(together).max() < 1e-12
    apart = evaluate_at_each_draw(_LogRatio(rate, build_posterior([DRIFT]))).value
    assert np.std(apart) > 0.05
