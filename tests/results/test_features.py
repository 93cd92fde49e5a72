"""Peaks, integrals and simultaneous bands."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from astropy import units
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.stats import norm

import gamejax as gj
from gamejax.data.quantity import Quantity
from gamejax.results.band import from_draws
from gamejax.results.features import find_peak, integrate_draws
from gamejax.results.simultaneous import compute_simultaneous_band

Z = np.random.default_rng(0).standard_normal((10, 4000, 1))
HEIGHTS = 2 + 0.1 * Z[0, :200]
CENTRES = 0.4 + 0.001 * Z[1, :200]


class KnownDraws:
    """Stands for a posterior on [0, 1] whose draws are `formula(x)`, of shape `(draws, points)`."""

    def __init__(self, formula, cycles=0):
        def draw(x):
            return formula(np.asarray(x))

        self.draw = draw
        self.x_range = np.array([0.0, 1.0])
        self.quantity = Quantity(self.x_range)
        shapes = SimpleNamespace(cycles=lambda: cycles)
        self.average = SimpleNamespace(members=SimpleNamespace(shapes=shapes))
        self.uncertainty = SimpleNamespace(
            values=lambda _, x, order: draw(x),
            band=lambda _, x, order, level: from_draws(draw(x).mean(axis=0), draw(x), level),
        )

    def __len__(self):
        return len(self.draw(np.zeros(1)))


def assert_band_of(band, draws, within):
    """Its edges are those of `draws`, to that share of their spread."""
    edges = np.quantile(draws, [0.05, 0.95])
    assert_allclose([band.lower, band.upper], edges, rtol=0, atol=within * np.std(draws))


@pytest.mark.parametrize("width", [0.2, 3e-4])
def test_a_line_has_its_area_and_its_peak(width):
    fit = KnownDraws(lambda x: HEIGHTS / (1 + ((x - CENTRES) / width) ** 2))
    areas = HEIGHTS * width * (np.arctan((1 - CENTRES) / width) + np.arctan(CENTRES / width))
    assert_band_of(integrate_draws(fit, 0, 1, 0.9), areas, 1e-3)
    assert_band_of(integrate_draws(fit, 1, 0, 0.9), -areas, 1e-3)
    peak = find_peak(fit, None, None, 0.9)
    assert_band_of(peak.x, CENTRES, 1e-2)
    assert_band_of(peak.y, HEIGHTS, 1e-2)
    assert peak.at_end == 0


def test_a_fast_oscillation_has_its_area():
    k = 2 * np.pi * 300.3
    fit = KnownDraws(lambda x: HEIGHTS * np.sin(k * x), cycles=300)
    assert_band_of(integrate_draws(fit, 0, 1, 0.9), HEIGHTS * (1 - np.cos(k)) / k, 1e-2)


def test_a_step_has_its_area_and_no_overshoot():
    fit = KnownDraws(lambda x: HEIGHTS * (x > CENTRES) * (1.4 - x))
    areas = HEIGHTS * ((1.4 - CENTRES) ** 2 - 0.4**2) / 2
    assert_band_of(integrate_draws(fit, 0, 1, 0.9), areas, 1e-2)
    assert_band_of(find_peak(fit, None, None, 0.9).y, HEIGHTS * (1.4 - CENTRES), 1e-2)


def test_a_band_over_independent_points_is_sidaks():
    fit = KnownDraws(lambda x: Z[x.astype(int), :, 0].T)
    band = compute_simultaneous_band(fit, 0, 0.9, np.arange(10.0))
    half_width = norm.ppf((1 + 0.9**0.1) / 2)
    assert_allclose(np.mean(band.upper - band.lower) / 2, half_width, rtol=0.02)


def test_a_band_holds_skewed_curves_that_it_has_not_seen():
    def draw(z, x):
        return np.exp(sum(z[k] * np.cos(3 * k * x) for k in range(10)) / 3)

    x = np.linspace(0, 1, 300)
    band = compute_simultaneous_band(KnownDraws(lambda x: draw(Z, x)), 0, 0.95, x)
    new = draw(np.random.default_rng(1).standard_normal(Z.shape), x)
    assert_allclose(((band.lower < new) & (new < band.upper)).all(axis=1).mean(), 0.95, atol=0.015)
    assert band.lower.min() > 0


@pytest.mark.parametrize("name", ["posterior", "dark_energy"])
def test_posteriors_agree_with_their_draws_on_a_fine_grid(request, name, precision):
    post = request.getfixturevalue(name)
    x = np.linspace(0.2, 1.5, 129)
    draws = np.asarray(post.draws(x), float)
    assert_band_of(post.integral(0.2, 1.5, 0.9), simpson(draws, x=x), 1e-2)
    with pytest.warns(gj.InputWarning, match="highest at an end of the range, most often at 1.5"):
        peak = post.peak(0.2, 1.5, 0.9)
    assert_band_of(peak.y, draws.max(axis=1), 1e-2)
    assert_allclose(peak.at_end, np.mean(draws.argmax(axis=1) == 128), atol=0.01)

    band = post.band(x, 1, 0.9, simultaneous=True)
    slopes = np.asarray(post.draws(x, 1))
    holds = (np.asarray(band.lower) <= slopes) & (slopes <= np.asarray(band.upper))
    assert_allclose(holds.all(axis=1).mean(), 0.9, atol=0.01)
    assert_allclose(band.sigma, post.band(x, 1).sigma, rtol=1e-4)


def test_dates_and_units_serve_as_ends():
    days = pd.date_range("2024-01-01", periods=32)
    post = gj.infer(gj.mocks.from_function(lambda t: np.sin(np.pi * t / 30), days, sigma=0.01))
    area = post.integral("2024-01-01", days[30])
    assert abs(area.value - 60 / np.pi) < 3 * area.sigma < 0.3
    assert_allclose(post.integral(0, 720 * units.h).value, area.value)
    peak = post.peak()
    assert abs(peak.x.value - 15) < 3 * peak.x.sigma < 1
    assert abs(peak.y.value - 1) < 3 * peak.y.sigma < 0.03
    assert peak.date == "2024-01-16"


def test_bad_ends_are_refused(posterior):
    for low in (np.nan, [0.1, 0.2]):
        with pytest.raises(gj.InputError, match="low must be one finite"):
            posterior.integral(low, 1)
    with pytest.raises(gj.InputError, match="low below high"):
        posterior.peak(1, 0.5)
    with pytest.raises(gj.InputError, match="JAX cannot transform"):
        jax.grad(lambda high: posterior.integral(0.1, high).value)(1.0)
