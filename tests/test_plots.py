import io

import numpy as np
import pytest
from helpers import approx
from matplotlib import pyplot
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax import plots
from gamejax.cosmology import Expansion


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
    assert line(plots.convergence(fit, 11.67).axes[0], "median")[1][-1] == approx(
        np.median(fit.chi2)
    )
    assert line(plots.l_curve(fit).axes[0], "elbow")[1] == fit.lcurve.chi2[fit.lcurve.elbow]
    assert len(plots.ensemble(fit).axes[1].lines) > len(fit.weights)


def test_the_range_where_w_is_unbounded_is_greyed_out(draws):
    universe = Expansion.from_hubble(draws)
    ax = plots.equation_of_state(universe, priors=[0.3]).axes[0]
    z, w = line(ax, "calibrated")
    unbounded = np.isinf(universe.w(z, 0.3).upper)
    (grey,) = (each for each in ax.collections if "unbounded" in each.get_label())
    assert grey.get_paths()[0].vertices[:, 0].min() == z[np.argmax(unbounded) - 1]
    assert np.isnan(w[unbounded]).all()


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
    assert figures[0].axes[2].get_xlabel() == r"\$\nope\$"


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
