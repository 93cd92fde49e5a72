import numpy as np
import pytest
from matplotlib import pyplot
from model_draws import CASES, DAYS, GAUGE, SCALE, build_posterior

import gamejax as gj


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_a_curve_has_data_only_if_it_is_measured():
    curves = build_posterior().curves
    rate = gj.plots.reconstruction(curves["rate"]).axes[0]
    assert (rate.get_ylabel(), len(rate.containers)) == ("rate", 0)
    (points,) = gj.plots.reconstruction(curves["drift"]).axes[0].containers
    np.testing.assert_array_equal(points[0].get_ydata(), GAUGE.data.y)


def test_each_observation_is_drawn_with_its_prediction():
    post = build_posterior()
    cases, deviances, _, pulls = gj.plots.predictions(post).axes
    np.testing.assert_allclose(cases.lines[-1].get_xydata(), np.column_stack([DAYS, CASES.mean]))
    squares = deviances.lines[0].get_ydata() ** 2
    assert squares.sum() == pytest.approx(post.residuals()["cases"].chi2)
    np.testing.assert_allclose(pulls.lines[0].get_ydata(), (GAUGE.data.y - GAUGE.mean) / 0.2)
    assert len(gj.plots.probe_residuals(post).axes) == 2


def test_series_that_are_laid_end_to_end_get_a_line_each():
    data = gj.Dataset(np.tile(DAYS[:15], 2), GAUGE.data.y, 0.2)
    ax = gj.plots.predictions(build_posterior([], [GAUGE._replace(data=data)])).axes[0]
    lines = [line.get_ydata() for line in ax.lines if line.get_label() == "prediction"]
    np.testing.assert_allclose(lines, GAUGE.mean.reshape(2, 15))


def test_the_parameters_are_drawn():
    (ax,) = gj.plots.parameter_contours(build_posterior()).axes
    x, density = ax.lines[0].get_data()
    assert ax.get_xlabel() == "scale"
    assert np.average(x, weights=density) == pytest.approx(SCALE.mean(), rel=0.01)
