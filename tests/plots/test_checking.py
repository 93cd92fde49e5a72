import numpy as np
import pytest
from matplotlib import pyplot
from model_draws import build_posterior
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

import gamejax as gj
from gamejax.data.dates import TimeAxis
from gamejax.inference.mcmc.convergence import PROBES, measure_mixing
from gamejax.inference.posterior.pulls import _pull_gaussian, compute_pulls
from gamejax.plots import marks
from gamejax.plots.checking import compute_autocorrelation, compute_normal_envelope


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_panels_show_the_residuals_and_the_chains(posterior, chronometers, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    along_x, quantiles, _, curve, slope, _ = gj.plots.checks(gj.load(tmp_path / "fit.npz")).axes
    pulls = (chronometers.y - posterior(chronometers.x)) / chronometers.sigma
    assert_allclose(along_x.lines[-1].get_xydata().T, [chronometers.x, pulls], atol=1e-8)
    assert_allclose(quantiles.lines[-1].get_ydata(), np.sort(pulls), atol=1e-8)
    traces = [[line.get_ydata() for line in ax.lines] for ax in (curve, slope)]
    assert_array_equal(np.transpose(traces), posterior.method.trace)
    assert_allclose(np.std(traces), 1, atol=0.25)


def test_a_trace_shows_the_chain_that_strays():
    means = np.random.default_rng(0).normal(size=(64, 16, 2 * PROBES))
    means[:, 5, PROBES + 3] += 6
    offsets = measure_mixing(means, np.full_like(means, 0.1)).trace.mean(axis=0)
    assert np.argwhere(np.abs(offsets) > 1).tolist() == [[5, 1]]


def test_residuals_with_a_covariance_are_whitened(modulus_posterior):
    data = modulus_posterior.data
    (pulls,) = compute_pulls(modulus_posterior).values()
    expected = linalg.solve(linalg.sqrtm(data.cov), data.y - modulus_posterior(data.x))
    assert_allclose(pulls.values, expected, atol=1e-6)


def test_an_outlier_is_measured_by_the_errors_of_its_neighbours():
    # The last row lies 3 out, and the fit has widened its error to match.
    data = gj.Dataset([3, 1, 2], [0.3, -0.1, 3.0], [0.3, 0.1, 4.0])
    pulls = _pull_gaussian(data, data.y, is_outlier=np.array([False, False, True]))
    assert_allclose(pulls.values, [1, -1, 15])


def test_each_observation_has_a_row_and_counts_have_quantile_residuals():
    post = build_posterior()
    panels = gj.plots.checks(post).axes
    assert len(panels) == 9
    assert "no trace" in panels[7].texts[0].get_text()
    cases = post.likelihood.predictions[0]
    chances = stats.norm.cdf(panels[0].lines[-1].get_ydata())
    assert (stats.poisson.cdf(cases.data.y - 1, cases.mean) <= chances + 1e-12).all()
    assert (chances <= stats.poisson.cdf(cases.data.y, cases.mean) + 1e-12).all()


@pytest.mark.parametrize("count", [3, 40, 1000])
def test_the_envelope_holds_whole_normal_samples(count):
    ranks, lower, upper = compute_normal_envelope(count, 0.95)
    samples = np.sort(np.random.default_rng(1).normal(size=(4000, count)))[:, ranks]
    assert_allclose(((lower < samples) & (samples < upper)).all(axis=1).mean(), 0.95, atol=0.015)


def test_the_autocorrelation_is_that_of_a_known_process():
    noise = np.random.default_rng(0).normal(size=(5000, 16))
    series = signal.lfilter([1], [1, -0.7], noise, axis=0)
    assert_allclose(compute_autocorrelation(series, 4), 0.7 ** np.arange(1, 5), atol=0.02)


def test_limits_are_arrows_and_errors_in_x_are_bars():
    days = np.datetime64("2024-01-01") + np.arange(4)
    about = gj.About(x_unit="h")
    data = gj.Dataset(days, [1, 2, 3, 4], 0.1, x_sigma=6, limits=[1, 0, 0, -1], about=about)
    _, ax = pyplot.subplots()
    marks.draw_points(ax, marks.Points.of(data, TimeAxis(data.about.x_origin, "h")))
    upper, lower, measured = ax.lines
    assert [list(line.get_ydata()) for line in ax.lines] == [[1], [4], [2, 3]]
    assert upper.get_marker().vertices[:, 1].min() < 0 < lower.get_marker().vertices[:, 1].max()
    x_bars, _ = ax.containers[0][2]
    ends = np.array(x_bars.get_segments())[..., 0] - measured.get_xdata()[:, None].astype(float)
    assert_allclose(ends, [[-0.25, 0.25]] * 2)


def test_a_search_is_refused(fit):
    with pytest.raises(gj.InputError, match="takes the result of infer"):
        gj.plots.checks(fit)
