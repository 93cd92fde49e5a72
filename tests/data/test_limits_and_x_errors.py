import datetime as dt

import numpy as np
import pandas as pd
import pytest
from astropy import units
from helpers import QUICK
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import gamejax as gj
from gamejax.data.dataset import with_about, with_errors, with_values
from gamejax.execution.checkpoint import fingerprint
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.records import load_datasets
from gamejax.support.record import Arrays

X = np.linspace(0.1, 1, 6)
Y = 70 + 50 * X
X_SIGMA = np.array([0, 1, 2, 3, 4, 5]) / 100
LIMITS = np.array([1, 0, 0, -1, 0, 1])
DATA = gj.Dataset(X, Y, 2.0, x_sigma=X_SIGMA, limits=LIMITS)


def test_they_are_none_when_absent_or_all_zero():
    for data in (gj.Dataset(X, Y), gj.Dataset(X, Y, x_sigma=0, limits=[0] * 6)):
        assert data.x_sigma is None and data.limits is None
    assert DATA[[1, 2, 4]].limits is None
    assert "errors in x, 2 upper limits, 1 lower limit" in repr(DATA)


def test_copies_keep_them():
    record = Gaussian(DATA, None).record()
    (saved,) = load_datasets(dict(record.header), Arrays(record.arrays))
    copies = [with_values(DATA, Y + 1, Y), with_about(DATA, name="a"), with_errors(DATA), saved]
    for copy in [*copies, DATA[::-1][::-1]]:
        assert_array_equal(copy.x_sigma, X_SIGMA)
        assert_array_equal(copy.limits, LIMITS)


def test_they_change_the_fingerprint():
    others = [{}, {"limits": LIMITS}, {"limits": -LIMITS}, {"x_sigma": X_SIGMA}]
    likelihoods = [Gaussian(gj.Dataset(X, Y, 2.0, **other), None) for other in others]
    assert len({fingerprint(likelihood.identity) for likelihood in likelihoods}) == 4


def test_errors_in_x_take_the_unit_of_x():
    assert_allclose(gj.Dataset(X * units.m, Y, x_sigma=5 * units.cm).x_sigma, 0.05)
    days = pd.date_range("2024-01-01", periods=6)
    half_days = [dt.timedelta(hours=12), np.timedelta64(12, "h"), pd.Timedelta("12h")]
    for half_day in [*half_days, 12 * units.h, 0.5, pd.to_timedelta([12] * 6, "h")]:
        assert_allclose(gj.Dataset(days, Y, x_sigma=half_day).x_sigma, 0.5)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"x_sigma": -1}, "negative"),
        ({"x_sigma": [1, 2]}, "lengths differ"),
        ({"x_sigma": np.nan}, "not finite"),
        ({"x_sigma": dt.timedelta(1)}, "x is plain numbers"),
        ({"x_sigma": dt.date(2024, 1, 1)}, "holds dates"),
        ({"limits": [0, 0, 0.3, 0, 0, 0]}, "0.3 at row 2"),
        ({"limits": [0, 1]}, "lengths differ"),
    ],
)
def test_bad_values_are_refused(given, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.Dataset(X, Y, **given)


def test_a_mock_scatters_in_x_and_is_censored_at_the_limits():
    x = np.linspace(0, 1, 4000)
    mock = gj.mocks.like(gj.Dataset(x, 0 * x, 0.3, x_sigma=0.1), lambda x: 4 * x)
    assert_allclose(np.std(mock.y - 4 * x), np.hypot(0.3, 0.4), rtol=0.05)
    assert_allclose(mock.x_sigma, 0.1)

    mock = gj.mocks.like(gj.Dataset(x, 0 * x + 1, 1.0, limits=np.ones(4000)), np.zeros_like)
    assert_allclose(mock.limits.mean(), norm.cdf(1), atol=0.02)
    assert_array_equal(mock.y == 1, mock.limits == 1)
    assert mock.y.min() == 1


@pytest.mark.parametrize("given", [{"x_sigma": 0.01}, {"limits": LIMITS}])
@pytest.mark.parametrize(
    "use",
    [
        lambda data: gj.infer(gj.Dataset(X, Y, 2.0), slopes=data),
        lambda data: gj.cosmology.infer_jointly(chronometers=data),
        lambda data: gj.cosmology.reconstruct_jointly(chronometers=data),
        lambda data: gj.cosmology.best_fit(data, kind="hubble"),
        lambda data: gj.mocks.chi2_threshold(data, lambda x, a: a * x, [1.0]),
    ],
)
def test_what_cannot_allow_for_them_refuses_them(use, given):
    with pytest.raises(gj.InputError, match="cannot allow for"):
        use(gj.Dataset(X, Y, 2.0, **given))


def test_the_search_takes_x_as_exact_with_a_warning_and_refuses_limits(fit, chronometers):
    x, y, sigma = chronometers.x, chronometers.y, chronometers.sigma
    with pytest.warns(gj.InputWarning, match="takes x as exact"):
        again = gj.reconstruct(
            gj.Dataset(x, y, sigma, x_sigma=0.01, about=chronometers.about), QUICK
        )
    assert again(0.5) == fit(0.5)
    with pytest.raises(gj.InputError, match="cannot allow for"):
        gj.reconstruct(gj.Dataset(x, y, sigma, limits=1 * (x > 1.9)), QUICK)
