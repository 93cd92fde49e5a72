"""ΛCDM and w0waCDM on published data, against independent least-squares fits by scipy."""

import numpy as np
import pytest
from helpers import approx
from parametric_reference import LIGHT, integrate_w0wa, sample_posterior

import gamejax as gj
from gamejax.cosmology import best_fit, infer_jointly

pytestmark = pytest.mark.slow

SETS = {
    "desi-dr2": ("bao", gj.datasets.desi_bao),
    "desi-dr2-lya-fs": ("bao", lambda: gj.datasets.desi_bao("DR2-lya-fs")),
    "sdss-dr16": ("bao", gj.datasets.sdss_bao),
    "cmb": ("cmb", gj.datasets.cmb_prior),
    "union3": ("supernovae", gj.datasets.union3),
    "union3.1": ("supernovae", lambda: gj.datasets.union3("3.1")),
    "pantheon+shoes": ("supernovae", gj.datasets.pantheon_shoes),
}
# The least χ², and each parameter there with its Gaussian error. `zero` is the data's μ less the
# model's, which has H₀ = 70 where nothing fixes that.
FITS = {
    ("union3.1", "lcdm"): (28.759, {"omega_m": (0.333956, 0.0243), "zero": (0.0261678, 0.0195)}),
    ("pantheon+shoes", "lcdm"): (
        1452.016,
        {
            "h0": (73.5328, 1.02),
            "omega_m": (0.331812, 0.018),
            "absolute_magnitude": (-19.2441, 0.0295),
        },
    ),
    ("desi-dr2-lya-fs", "lcdm"): (
        12.806,
        {"omega_m": (0.301424, 0.00768), "h0_r_d": (10118.4, 66.9)},
    ),
    ("sdss-dr16", "lcdm"): (10.479, {"omega_m": (0.300072, 0.0171), "h0_r_d": (10046.0, 128.0)}),
    ("desi-dr2 pantheon+shoes", "lcdm"): (
        1465.318,
        {
            "h0": (73.7484, 1.01),
            "omega_m": (0.304358, 0.00784),
            "absolute_magnitude": (-19.2466, 0.0295),
            "r_d": (136.955, 2.04),
        },
    ),
    ("desi-dr2 cmb union3", "lcdm"): (
        43.581,
        {
            "h0": (68.2617, 0.294),
            "omega_m": (0.301777, 0.00377),
            "omega_b": (0.0223934, 0.000121),
            "zero": (-0.132515, 0.089),
        },
    ),
    ("desi-dr2 cmb union3", "w0wa"): (
        29.794,
        {
            "h0": (65.9519, 0.841),
            "omega_m": (0.326595, 0.0088),
            "omega_b": (0.0222807, 0.000134),
            "zero": (-0.175102, 0.091),
            "w0": (-0.685812, 0.091),
            "wa": (-0.992984, 0.315),
        },
    ),
    ("desi-dr2 cmb union3.1", "lcdm"): (
        45.802,
        {
            "h0": (68.2911, 0.294),
            "omega_m": (0.301392, 0.00376),
            "omega_b": (0.0223989, 0.000121),
            "zero": (-0.0536332, 0.0075),
        },
    ),
    ("desi-dr2 cmb union3.1", "w0wa"): (
        35.794,
        {
            "h0": (66.6857, 0.799),
            "omega_m": (0.319277, 0.00809),
            "omega_b": (0.0222866, 0.000134),
            "zero": (-0.051553, 0.0109),
            "w0": (-0.75506, 0.0843),
            "wa": (-0.819299, 0.297),
        },
    ),
    ("desi-dr2-lya-fs cmb union3.1", "lcdm"): (
        47.667,
        {
            "h0": (68.2053, 0.288),
            "omega_m": (0.302521, 0.0037),
            "omega_b": (0.0223838, 0.00012),
            "zero": (-0.0554315, 0.00741),
        },
    ),
    ("desi-dr2-lya-fs cmb union3.1", "w0wa"): (
        39.219,
        {
            "h0": (66.6982, 0.798),
            "omega_m": (0.319407, 0.00808),
            "omega_b": (0.022275, 0.000134),
            "zero": (-0.0542755, 0.0107),
            "w0": (-0.775727, 0.0827),
            "wa": (-0.7468, 0.289),
        },
    ),
    ("desi-dr2-lya-fs cmb", "lcdm"): (
        17.147,
        {"h0": (68.2657, 0.292), "omega_m": (0.301727, 0.00374), "omega_b": (0.0223953, 0.00012)},
    ),
    ("desi-dr2-lya-fs cmb", "w0wa"): (
        11.531,
        {
            "h0": (64.5598, 2.03),
            "omega_m": (0.341737, 0.0225),
            "omega_b": (0.0222474, 0.000136),
            "w0": (-0.560958, 0.222),
            "wa": (-1.30824, 0.637),
        },
    ),
}
# The true mean of this one lies 0.2σ from its best fit, so a quadrature gives the means instead.
SKEWED = ("desi-dr2-lya-fs cmb", "w0wa")


def load(names):
    return {SETS[name][0]: SETS[name][1]() for name in names.split()}


def measure(post, name):
    """The mean, and half the width of the 68% interval."""
    draws = post.parameter_draws
    if name == "zero":
        values = draws["supernova_zero_point"] - 25 - 5 * np.log10(LIGHT / draws.get("h0", 70))
    else:
        values = draws[name]
    lower, upper = np.quantile(values, [0.158655, 0.841345])
    return values.mean(), (upper - lower) / 2


@pytest.mark.parametrize(("names", "curve"), FITS)
def test_posteriors_match_independent_fits(published, names, curve):
    chi2, expected = FITS[names, curve]
    post = infer_jointly(**load(names), curve=curve)
    assert best_fit(post, evolving=curve == "w0wa").chi2 == approx(chi2, abs=0.1)
    found = {name: measure(post, name) for name in expected}
    means = {name: value for name, (value, _) in expected.items()}
    if (names, curve) == SKEWED:
        exact = integrate_w0wa(**load(names))
        best_wa, error_of_wa = expected["wa"]
        assert best_wa - exact.means["wa"] > 0.19 * error_of_wa
        assert post.log_evidence.value == approx(exact.log_evidence, abs=0.06)
        means = exact.means
    for name, (_, error) in expected.items():
        assert found[name][0] == approx(means[name], abs=0.2 * error), name
        assert found[name][1] == approx(error, rel=0.1), name


@pytest.mark.parametrize("names", ["union3", "desi-dr2"])
def test_a_long_ridge_of_w0wacdm_matches_importance_sampling(published, names):
    data = load(names)
    post, lcdm = (infer_jointly(**data, curve=curve) for curve in ("w0wa", "lcdm"))
    expected, of_lcdm = (sample_posterior(curve, 100_000, **data) for curve in ("w0wa", "lcdm"))
    factor = post.log_evidence.value - lcdm.log_evidence.value
    assert factor == approx(expected.log_evidence - of_lcdm.log_evidence, abs=0.06)
    for name, half_width in expected.half_widths.items():
        mean, sigma = measure(post, name)
        assert mean == approx(expected.means[name], abs=0.1 * half_width), name
        assert sigma == approx(half_width, rel=0.1), name
