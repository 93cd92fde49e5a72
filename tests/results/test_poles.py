import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Expansion, Prior
from gamejax.results.band import from_draws
from gamejax.results.draws import draw_stratified_normals
from gamejax.results.poles import Derived, Limit, band_of_draws

NORMALS = jnp.asarray(draw_stratified_normals(2001, np.random.default_rng(0)), np.float32)


def reciprocal(mean, level, **denominator):
    ((kind, limit),) = denominator.items()
    centre, draws = (
        Derived(1 / each, **{kind: (each,)}, limit=limit)
        for each in (jnp.float32(mean), mean + NORMALS)
    )
    return band_of_draws(centre, draws, level)


@given(st.integers(0, 2**32), st.floats(0.05, 0.99), st.floats(0.1, 5))
def test_a_value_is_the_mean_or_else_the_median_and_lies_in_its_band(seed, level, skew):
    draws = np.random.default_rng(seed).lognormal(0, skew, size=(101, 3))
    mean = draws.mean(axis=0)
    tail = (1 - min(level, 0.682689492)) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    expected = np.where((lower <= mean) & (mean <= upper), mean, np.median(draws, axis=0))
    assert_allclose(from_draws(mean, draws, level).value, expected)
    assert_allclose(band_of_draws(Derived(mean), Derived(draws), level).value, expected)


def test_a_draw_with_no_gradient_does_not_spoil_that_of_the_value():
    def value(shift):
        return from_draws(2 * shift, jnp.sqrt(NORMALS + shift), 0.68).value

    assert jax.grad(value)(2.0) == 2


@given(st.integers(0, 2**32), st.floats(0.05, 0.99))
def test_quantiles_match_numpy(seed, level):
    draws = np.random.default_rng(seed).normal(size=(17, 3))
    band = from_draws(draws[0], draws, level)
    assert_allclose(
        [band.lower, band.upper], np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], 0)
    )


def test_an_undefined_draw_widens_both_sides():
    band = from_draws(5.0, jnp.array([np.nan, *range(8)], float), 0.75)
    assert (band.lower, band.upper) == approx((0, 7))
    band = from_draws(5.0, jnp.array([np.nan] * 2 + [*range(7)], float), 0.75)
    assert (band.lower, band.upper) == (-np.inf, np.inf)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratio_is_bounded_only_at_levels_that_keep_zero_from_its_denominator(sign):
    options = {"signed": Limit.EITHER_INFINITY}
    narrow, wide = (reciprocal(1.5 * sign, level, **options) for level in (0.6827, 0.95))
    assert (narrow.lower, narrow.upper) == approx(sorted([sign / 2.5, sign / 0.5]), rel=0.01)
    assert (wide.lower, wide.upper, wide.sigma) == (-np.inf, np.inf, narrow.sigma)


def test_a_positive_ratio_keeps_its_lower_bound():
    band = reciprocal(-0.5, 0.6827, positive=Limit.INFINITY_FROM_POSITIVE)
    assert (band.value, band.upper, band.sigma) == (np.inf,) * 3
    assert band.lower == approx(2, rel=0.01)


def test_w_is_unbounded_where_the_draws_density_may_vanish(draws):
    z = np.linspace(0, 1.9, 39)
    density = np.asarray(draws.draws(z) / draws.draws(0.0)[:, None]) ** 2 - 0.3 * (1 + z) ** 3
    low, high = np.quantile(density, [0.1, 0.9], axis=0, method="nearest")
    band = Expansion.from_hubble(draws).w(z, 0.3, level=0.8)
    share = np.minimum((density > 0).mean(axis=0), (density <= 0).mean(axis=0))
    assert ((low < 0) & (high > 0)).any()
    assert np.isinf(band.lower[share > 0.1]).all()
    assert np.isinf(band.upper[share > 0.1]).all()
    assert np.isfinite([band.lower[share < 0.08], band.upper[share < 0.08]]).all()


def test_a_prior_alone_can_reach_the_pole(chronometers):
    curve = gj.combine(["70*sqrt(0.2*(1 + z)**3 + 0.8)"], chronometers).curve
    # ρ = 0.8 − (Ωm − 0.2)(1 + z)³ vanishes within 1σ for z from 0.94 to 1.07.
    band = Expansion.from_hubble(curve).w(np.array([0.92, 0.96, 1.05, 1.09]), Prior(0.3, 0.01))
    assert np.isinf(band.upper).tolist() == np.isinf(band.lower).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("kind", ["curve", "paper", "draws"])
def test_h_from_the_distance_modulus_is_never_negative(modulus_fit, kind):
    source = {"curve": modulus_fit.curve, "paper": modulus_fit}.get(kind) or modulus_fit.resample()
    band = Expansion.from_distance_modulus(source).hubble(np.linspace(0, 2.2, 45), level=0.999)
    assert (band.value > 0).all()
    assert (band.lower > 0).all()
    assert (band.upper >= band.lower).all()


def test_everything_that_divides_by_a_turning_distance_is_unbounded():
    z = np.linspace(0.1, 2, 9)
    # D_M = 4000 z (1 − z/3) stops rising at z = 1.5.
    fit = gj.combine(["5*log10(4000*z*(1 - z/3)*(1 + z)) + 25"], gj.Dataset(z, 40 + z, 1.0))
    universe, at = Expansion.from_distance_modulus(fit.curve), np.array([1.0, 1.8])
    assert_allclose(universe.hubble(at).value, [299792.458 / (4000 / 3), np.inf])
    bands = universe.hubble(at, 1), universe.deceleration(at), universe.om(at), universe.w(at, 0.3)
    for band in (*bands, universe.dark_energy_density(at, 0.3)):
        assert np.isinf(band.upper).tolist() == [False, True]
    assert np.isfinite(universe.luminosity_distance(at).upper).all()


def test_everything_that_divides_by_a_vanishing_h_is_unbounded(chronometers):
    universe = Expansion.from_hubble(gj.combine(["70*(1 - z/1.5)"], chronometers).curve)
    at = np.array([1.0, 1.8])
    distances = universe.comoving_distance, universe.distance_modulus, universe.lookback_time
    for band in (method(at) for method in (*distances, universe.deceleration)):
        assert np.isinf(band.upper).tolist() == [False, True]
        assert not np.isnan([band.value, band.lower, band.sigma]).any()
    assert np.isinf(universe.growth_rate(0.5, 0.3).upper)


def test_growth_from_a_turning_distance_is_unbounded():
    z = np.linspace(0.1, 2, 9)
    fit = gj.combine(["5*log10(4000*z*(1 - z/3)*(1 + z)) + 25"], gj.Dataset(z, 40 + z, 1.0))
    assert np.isinf(Expansion.from_distance_modulus(fit.curve).growth_rate(0.5, 0.3).upper)


def test_w_is_exactly_minus_one_where_the_density_is_held(draws):
    band = Expansion.from_hubble(draws).continued(0.3).w(3.0, 0.3, level=0.95)
    assert (band.lower, band.value, band.upper) == (-1, -1, -1)


def test_what_needs_today_warns_if_the_data_are_far_from_it():
    z = np.linspace(2, 3, 9)
    universe = Expansion.from_hubble(gj.combine(["70*(1 + z)"], gj.Dataset(z, 70 * (1 + z), 1.0)))
    assert universe.hubble(2.5).value == approx(245)
    for quantity in (universe.comoving_distance, universe.om):
        with pytest.warns(gj.InputWarning, match="0 is far outside the data"):
            quantity(2.5)
