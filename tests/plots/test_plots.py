import io
import itertools

import matplotlib.style
import numpy as np
import pytest
from helpers import approx
from matplotlib import pyplot
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax import plots
from gamejax.cosmology import Expansion
from gamejax.plots import labels, marks, probes


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label().startswith(label))
    return found.get_xdata(), found.get_ydata()


def test_the_reconstruction_beside_the_baseline_and_lcdm(fit, draws):
    axes = pyplot.subplots(2, 2)[1]
    assert plots.reconstruction(draws, fit, axes=axes) is axes[0, 0].figure
    z, slope = line(axes[0, 1], "baseline GA")
    assert_allclose(slope, fit.best(z, order=1))
    lcdm = gj.cosmology.best_fit(fit).model
    assert_allclose(line(axes[1, 0], "calibrated")[1], fit(z) - lcdm.hubble(z), atol=1e-9)
    with pytest.raises(gj.InputError, match="2 × 2 axes"):
        plots.reconstruction(fit, axes=axes[0])


def test_the_search_figures(fit):
    ax = plots.convergence(fit, 11.67, model="a line").axes[0]
    assert line(ax, "median")[1][-1] == approx(np.median(fit.chi2))
    assert line(ax, "a line")[1] == [11.67, 11.67]
    assert line(plots.l_curve(fit).axes[0], "elbow")[1] == fit.lcurve.chi2[fit.lcurve.elbow]
    slopes = np.array(plots.ensemble(fit).axes[1].collections[0].get_segments())
    assert_allclose(slopes[..., 1], fit.members(slopes[0, :, 0], 1))


def test_the_l_curve_marks_the_lambda_in_use(modulus_fit):
    steady = modulus_fit.reweight("steady")
    figure, heaviest = plots.l_curve(steady), np.argmax(steady.weights)
    rough, chi2 = line(figure.axes[0], "in use (steady)")
    cost = steady.chi2[heaviest] + steady.lambda_ * steady.penalty[heaviest]
    assert_allclose(chi2 + steady.lambda_ * rough, cost)
    figure.draw_without_rendering()
    labels = [each for each in figure.axes[0].get_xticklabels(which="both") if each.get_text()]
    boxes = [each.get_window_extent() for each in labels]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_range_where_w_is_unbounded_is_greyed_out(fit, draws):
    """Beside the paper's band, which is drawn to the end."""
    universe = Expansion.from_hubble(draws)
    ax = pyplot.subplots()[1]
    z = np.linspace(0, fit.x_range[1], 201)
    marks.draw_band(ax, z, [universe.w(z, 0.3)], marks.choose_line(draws))
    unbounded = np.isinf(universe.w(z, 0.3).upper)
    (grey,) = (each for each in ax.collections if "unbounded" in each.get_label())
    assert grey.get_paths()[0].vertices[:, 0].min() == z[np.argmax(unbounded) - 1]
    assert np.isnan(line(ax, "calibrated")[1][unbounded]).all()


def test_a_comparison_and_an_ensemble_of_mu_are_drawn_against_lcdm(modulus_fit):
    lcdm = gj.cosmology.best_fit(modulus_fit).model
    for figure, label in (
        (plots.comparison(modulus_fit), "GAME"),
        (plots.ensemble(modulus_fit), "weighted average"),
    ):
        z, gap = line(figure.axes[0], label)
        assert_allclose(gap, modulus_fit(z) - lcdm.distance_modulus(z), atol=1e-9)
        assert z[-1] == approx(modulus_fit.x_range[1])


def test_a_joint_figure_shows_every_probe(joint_draws):
    panels = plots.reconstruction(joint_draws).axes[4:]
    names = [ax.get_title("left").removesuffix(", in bins") for ax in panels]
    assert names == list(joint_draws.residuals())
    bao, best = gj.datasets.desi_bao(), gj.cosmology.best_fit(joint_draws)
    radial, z = np.array(bao.about.quantities) == "D_H", panels[2].containers[0][0].get_xdata()
    scale = 299792.458 / best.model.h0 / best.residuals["DESI DR2"].offset
    model = 299792.458 / best.model.hubble(z) / scale
    assert panels[2].containers[0].get_label() == "$D_H/r_d$"
    assert_allclose(panels[2].containers[0][0].get_ydata(), 100 * (bao.y[radial] / model - 1))


def test_a_users_style_is_kept(fit):
    with pyplot.rc_context({"xtick.direction": "inout", "font.size": 14}):
        ax = plots.l_curve(fit).axes[0]
    assert ax.xaxis.label.get_fontsize() == 14
    assert ax.xaxis.get_major_ticks()[0].get_tickdir() == "inout"


def test_a_divergence_of_w_is_shown(fit):
    universe = Expansion.from_hubble(fit)
    ax = plots.equation_of_state(universe, priors=[0.45]).axes[0]
    assert np.isnan(line(ax, "GAME")[1]).sum() == 1
    assert [universe.density_zeros(0.45)[0]] * 2 in [list(each.get_xdata()) for each in ax.lines]


def test_the_most_influential_point(fit, chronometers):
    shifts = plots.influence(fit, omega_m=0.3).axes[0].lines[0].get_ydata()
    row, step = np.argmax(np.abs(shifts)), 1e-4 * np.eye(33) * chronometers.sigma
    ahead, behind = (
        Expansion.from_hubble(fit.with_data(chronometers.y + s * step[row]).curve).w(0.0, 0.3)
        for s in (1, -1)
    )
    assert shifts[row] == approx((ahead.value - behind.value) / 2e-4, rel=1e-4)


def test_a_users_names_are_plain_text():
    about = gj.About(r"$\bad{$", columns=(r"$\nope$", "cost in $ or \\$", "e"))
    fit = gj.combine(["x", "x + x**2/9"], gj.Dataset([0, 1, 2], [0, 1, 2], 1, about=about))
    figures = [plots.reconstruction(fit), plots.probe_residuals(fit), plots.l_curve(fit)]
    for figure in (*figures, plots.cumulative_chi2(fit, lambda x: x)):
        figure.savefig(io.BytesIO())
    assert figures[0].axes[2].get_xlabel() == r"$x$: \$\nope\$"


def test_drawing_leaves_the_settings_but_not_a_backends_own(fit, monkeypatch):
    """A notebook's backend turns interactive mode on when the first figure is made."""
    subplots = pyplot.subplots
    monkeypatch.setattr(
        pyplot, "subplots", lambda *a, **k: pyplot.interactive(True) or subplots(*a, **k)
    )
    with pyplot.rc_context({"font.size": 17}):
        plots.l_curve(fit)
        assert (pyplot.rcParams["font.size"], pyplot.isinteractive()) == (17, True)


def test_a_muted_point_does_not_flatten_the_figure():
    fit = gj.combine(["x"], gj.Dataset([0, 1, 2, 3], [0, 1, 2, 3], [0.1, 0.1, 400, 0.1]))
    low, high = plots.ensemble(fit).axes[0].get_ylim()
    assert -1 < low < 0 < 3 < high < 4


def filled(ax, label, x):
    """The lower and the upper edge of a filled band, at each of `x`."""
    (found,) = (each for each in ax.collections if each.get_label() == label)
    corners = np.concatenate([path.vertices for path in found.get_paths()])
    edges = [corners[corners[:, 0] == point, 1] for point in x]
    return np.array([(each.min(), each.max()) for each in edges]).T


@pytest.mark.parametrize("draw", [plots.reconstruction, plots.ensemble])
def test_a_posteriors_bands_hold_68_and_95_percent_of_its_draws(posterior, draw):
    for order, ax in enumerate(draw(posterior).axes[:2]):
        z, mean = line(ax, "posterior")
        assert_allclose(mean, posterior(z, order))
        draws = np.asarray(posterior.draws(z, order))
        for label, level in (("68%", 0.683), ("95%", 0.95)):
            lower, upper = filled(ax, label, z)
            assert_allclose(((lower < draws) & (draws < upper)).mean(axis=0), level, atol=0.03)


def test_a_posterior_beside_the_papers_result(posterior, fit):
    ax = plots.reconstruction(posterior, fit).axes[0]
    z, baseline = line(ax, "baseline GA")
    assert_allclose(baseline, fit.best(z))
    assert line(plots.reconstruction(fit, posterior).axes[0], "posterior")[1] == approx(
        posterior(z)
    )


@pytest.mark.slow
def test_the_axes_of_w_follow_a_posterior(posterior):
    universe = Expansion.from_hubble(posterior)
    ax = plots.equation_of_state(universe, priors=[0.4]).axes[0]
    z, _ = line(ax, "posterior")
    wide, today = universe.w(z, 0.4, level=0.95), universe.w(0.0, 0.4)
    assert_allclose(filled(ax, "95%", z), [wide.lower, wide.upper])
    beyond = universe.w(z[-1] + z[1], 0.4, level=0.95)
    assert np.isinf(beyond.upper) or beyond.sigma > 5 * wide.sigma.min()
    assert ax.get_xlim() == (0, z[-1])
    assert f"poorly constrained above {z[-1]:.2f}" in ax.get_xlabel()
    low, high = ax.get_ylim()
    assert low < today.lower < today.upper < high < low + 25 * today.sigma


@pytest.mark.slow
def test_no_legend_lies_over_a_posteriors_figure(posterior, modulus_posterior, fit):
    universe, model = Expansion.from_hubble(posterior), gj.cosmology.best_fit(posterior).model
    for figure in (
        plots.reconstruction(posterior),
        plots.ensemble(modulus_posterior),
        plots.cumulative_chi2(posterior, model),
        plots.equation_of_state(universe),
        plots.expansion_rate(universe, model=model),
        plots.dark_energy(universe, models=[model]),
        plots.comparison(posterior, fit),
        plots.convergence(fit, 11.67),
        plots.l_curve(fit),
    ):
        figure.draw_without_rendering()
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        assert legends
        for box in (legend.get_window_extent() for legend in legends):
            assert not any(box.overlaps(ax.bbox) for ax in figure.axes)
            assert 0 <= box.x0 < box.x1 <= figure.bbox.x1


def test_a_posteriors_residuals_and_its_most_influential_point(posterior, chronometers):
    x, y, sigma = chronometers.x, chronometers.y, chronometers.sigma
    pulls = plots.probe_residuals(posterior).axes[0].lines[0].get_ydata()
    assert_allclose(pulls, (y - posterior(x)) / sigma)
    shifts = plots.influence(posterior, omega_m=0.3).axes[0].lines[0].get_ydata()
    row = np.argmax(np.abs(shifts))
    moved = (posterior.with_data(y + s * 1e-4 * sigma * np.eye(33)[row]) for s in (1, -1))
    ahead, behind = (2 / 3 * each(0.0, 1) / each(0.0) / 0.7 for each in moved)
    assert shifts[row] == approx((ahead - behind) / 2e-4, rel=1e-4)


def test_a_curve_of_ln_x_has_a_logarithmic_axis():
    x = np.geomspace(0.1, 30, 40)
    post = gj.infer(gj.mocks.from_function(lambda x: x**-1.5, x, sigma=0.01 * x**-1.5))
    assert post.quantity.positive_x
    figures = plots.reconstruction(post), plots.ensemble(post), plots.probe_residuals(post)
    for figure in (*figures, plots.cumulative_chi2(post, lambda x: x**-1.5)):
        assert {ax.get_xscale() for ax in figure.axes} == {"log"}
    points = figures[0].axes[2].containers[0][0].get_ydata()
    assert_allclose(points, post.data.y / post(x) - 1, atol=1e-12)


@pytest.mark.parametrize("draw", [plots.convergence, plots.l_curve])
def test_the_search_figures_refuse_a_posterior(posterior, draw):
    with pytest.raises(gj.InputError, match="result of reconstruct: a Posterior has no"):
        draw(posterior)


def test_binned_residuals_reach_the_end_of_a_sparse_tail():
    x = np.r_[np.linspace(0, 1, 200), 5]
    fit = gj.combine(["x"], gj.Dataset(x, x + (x > 1), 1.0))
    points = plots.reconstruction(fit).axes[2].containers[0][0].get_xydata()
    assert len(points) < 40
    assert_allclose(points[-1], [5, 1])


def test_correlated_supernovae_are_drawn_about_their_mean_with_its_own_errors(joint_fit):
    (part,) = (
        each
        for each in joint_fit.residuals().values()
        if each.data.about.kind != "hubble" and not each.data.about.quantities
    )
    shown = probes._build_centring("supernovae", part.data, free_zero=True)
    noise = np.random.default_rng(0).multivariate_normal(0 * part.data.y, part.data.cov, 40_000)
    assert_allclose((noise - (noise @ shown.weights)[:, None]).std(axis=0), shown.sigma, rtol=0.02)
    panel = next(ax for ax in plots.probe_residuals(joint_fit).axes if ax.get_xscale() == "log")
    gaps = panel.lines[0].get_ydata() * shown.sigma
    assert shown.weights @ gaps == approx(0, abs=1e-10)
    assert np.ptp(gaps - part.residuals) < 1e-10


def test_the_expansion_rate_ends_before_its_band_runs_off():
    z = np.geomspace(0.05, 9, 40)
    post = gj.infer(gj.mocks.distance_modulus(z=z, sigma=1.0, seed=0))
    universe = Expansion.from_distance_modulus(post)
    assert np.isinf(universe.hubble(9.0, level=0.95).upper)
    (ax,) = plots.expansion_rate(universe).axes
    band = universe.hubble(ax.get_xlim()[1], level=0.95)
    assert band.upper < 3 * band.value
    assert "poorly constrained" in ax.get_xlabel()


def test_an_unbounded_band_of_infinite_values_draws_without_a_warning():
    infinite = np.array([1.0, 1.0, np.inf])
    band = gj.Band(infinite, np.array([0.5, 0.5, -np.inf]), 2 * infinite, infinite / 2)
    ax = pyplot.subplots()[1]
    marks.draw_band(ax, np.arange(3.0), [band], marks.Line("k", "curve"))
    assert_allclose(line(ax, "curve")[1], [1, 1, np.nan])


def test_a_dark_style_gets_light_lines(posterior):
    with matplotlib.style.context("dark_background"):
        lines = gj.plots.reconstruction(posterior).axes[0].get_lines()
    assert min(sum(matplotlib.colors.to_rgb(line.get_color())) for line in lines) > 1.3


@pytest.mark.parametrize(("x", "slope"), [("time [s]", " [mV per s]"), ("time", "")])
def test_a_slope_has_the_unit_of_a_slope(x, slope):
    data = gj.Dataset([1, 2, 3], [1, 2, 3], 1, about=gj.About("v", columns=(x, "voltage [mV]")))
    assert labels.label_axes(gj.combine(["x"], data)).slope == f"slope of voltage{slope}"
