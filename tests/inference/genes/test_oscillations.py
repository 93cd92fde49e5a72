"""Oscillations: found by the periodogram, given the right prior mass, and followed by `infer`."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import optimize

import gamejax as gj
from gamejax.inference.genes.oscillations import Oscillation, draw_oscillation_genes
from gamejax.inference.linear.periodogram import find_oscillations
from gamejax.inference.linear.reduction import Rows

X = np.linspace(0, 1, 100)


def noise(seed, size=100):
    return np.random.default_rng(seed).normal(size=size)


def search(y, sigma=1.0):
    return find_oscillations(Rows(X, np.eye(100) / sigma, y / sigma, 0.0, 100), 280.0)


def wave(x, amplitude, frequency, phase, chirp, growth):
    u = x - 0.5
    return amplitude * np.exp(growth * u) * np.sin(frequency * u + phase + chirp * u**2)


def test_the_search_gives_the_best_fit_and_the_errors_of_least_squares():
    truth = [1, 90, 0.7, 30, -2]
    y = 3 + wave(X, *truth) + 0.2 * noise(0)
    (found,) = search(y, 0.2).oscillations
    best, cov = optimize.curve_fit(lambda x, c, *rest: c + wave(x, *rest), X, y, [3, *truth])
    errors = np.sqrt(np.diag(cov))[2:]
    assert_allclose((found.parameters - best[2:]) / errors, 0, atol=0.1)
    assert_allclose(np.sqrt(np.diag(np.linalg.inv(found.precision))), errors, rtol=0.02)


@pytest.mark.parametrize("size", [1.0, 25**X], ids=["steady", "growing"])
def test_noise_on_a_trend_seldom_passes_for_an_oscillation(size):
    found = [search(np.exp(X) + size * noise(seed)).oscillations for seed in range(40)]
    assert sum(map(bool, found)) <= 4


def test_the_genes_hold_the_prior_mass_of_the_region_that_they_sample():
    centre = np.array([100.0, 1.0, 0.0, 0.0])
    widths = np.array([0.2, 0.05, 2.0, 0.3])
    # Given twice, the proposals overlap, and the mass must not double.
    genes = draw_oscillation_genes([Oscillation(centre, np.diag(widths**-2))] * 2, 40_000)
    inside = np.all(np.abs(genes.parameters - centre) < 2 * widths, axis=1)
    plain = np.all(genes.parameters[:, 2:] == 0, axis=1)
    both = np.all(genes.parameters[:, 2:] != 0, axis=1)
    of_frequency_and_phase = 0.05 * np.log(100.4 / 99.6) / 5 * 0.2 / np.pi
    assert genes.prior[inside & plain].sum() == pytest.approx(
        0.8 * 0.7 * of_frequency_and_phase, rel=0.04
    )
    assert genes.prior[inside & both].sum() == pytest.approx(
        0.2 * 8 / 320 * 0.3 * 1.2 / 20 * of_frequency_and_phase, rel=0.06
    )


@pytest.mark.parametrize(("cycles", "given"), [(6, True), (6, False), (25, False)])
def test_a_sine_is_followed_about_as_well_as_by_fitting_a_sine(cycles, given):
    truth = np.sin(2 * np.pi * cycles * X)
    post = gj.infer(gj.Dataset(X, truth + 0.4 * noise(cycles), 0.4 if given else None))
    # Four parameters leave an RMS error of 2σ/√n, and twice that once in 300 mocks.
    assert np.sqrt(np.mean((post(X) - truth) ** 2)) < 2 * 0.08
    assert np.sqrt(np.mean(post.band(X).sigma ** 2)) == pytest.approx(0.08, rel=0.35)
    assert post.diagnostics().warnings == ()


@pytest.mark.parametrize(
    ("x", "cycles"),
    [(np.sort(np.random.default_rng(0).uniform(size=40)), 25), (np.linspace(0, 1, 12), 2)],
    ids=["beyond the mean spacing", "twelve rows"],
)
def test_fitted_noise_does_not_swallow_a_sine(x, cycles):
    truth = np.sin(2 * np.pi * cycles * x)
    post = gj.infer(gj.Dataset(x, truth + 0.1 * noise(1, len(x))))
    assert np.sqrt(np.mean((post(x) - truth) ** 2)) < 0.15


def test_the_phase_in_a_long_gap_is_left_open():
    x = np.r_[np.linspace(0, 5, 30), np.linspace(195, 200, 30)]
    post = gj.infer(gj.Dataset(x, np.sin(2.5 * x) + 0.2 * noise(0, 60), 0.2))
    assert np.sqrt(np.mean((post(x) - np.sin(2.5 * x)) ** 2)) < 0.12
    # The cycles across the gap cannot be counted, so its middle may be a crest or a trough.
    assert post.band(np.linspace(99, 101, 9), level=0.95).upper.min() > 0.05


def test_a_fast_wave_at_the_edge_of_significance_leaves_the_slope_alone():
    # It is the highest peak that noise would give in about one data set of a hundred.
    fast = np.sin(200 * X)
    rest = noise(0) - fast * (fast @ noise(0)) / (fast @ fast)
    plain = gj.infer(gj.Dataset(X, 20 * X + rest, 1.0))
    peaked = gj.infer(gj.Dataset(X, 20 * X + rest + np.sqrt(20 / 50) * fast, 1.0))
    assert peaked.members.shapes.carrier[0, 0] == pytest.approx(200, abs=2)
    assert np.mean(peaked.band(X, 1).sigma) < 2 * np.mean(plain.band(X, 1).sigma)


def test_an_overtone_too_weak_for_the_search_is_in_the_band_of_the_slope():
    truth = np.sin(40 * X) + 0.1 * np.sin(120 * X + 1)
    slope = 40 * np.cos(40 * X) + 12 * np.cos(120 * X + 1)
    band = gj.infer(gj.Dataset(X, truth + 0.2 * noise(0), 0.2)).band(X, 1, level=0.95)
    assert np.mean((band.lower < slope) & (slope < band.upper)) > 0.8


def test_a_damped_wave_comes_back_as_its_formula():
    x = np.linspace(0, 10, 100)
    post = gj.infer(gj.Dataset(x, 1 + np.exp(-x / 4) * np.sin(17 * x + 1) + 0.02 * noise(0), 0.02))
    formula = post.formula(1.0)
    (sine,) = formula.expression.atoms(sympy.sin)
    assert formula.size == 5
    assert float(sine.args[0].diff("x")) == pytest.approx(17, abs=0.02)


def test_a_wave_packet_is_followed_saved_and_written_out(tmp_path):
    truth = np.exp(-(((X - 0.5) / 0.2) ** 2) / 2) * np.sin(80 * X)
    post = gj.infer(gj.Dataset(X, truth + 0.1 * noise(0), 0.1))
    assert np.sqrt(np.mean((post(X) - truth) ** 2)) < 0.05

    post.save(tmp_path / "fit.npz")
    assert_allclose(gj.load(tmp_path / "fit.npz").band(X, 1).upper, post.band(X, 1).upper)
    sums = post.members.shapes
    modulated = sums.process.has_carrier[sums.length.astype(int)] & (sums.coefficients[:, -1] != 0)
    assert modulated.any()
    member = int(np.argmax(modulated))
    written = sympy.lambdify("x", post.members.expression(member))
    assert_allclose(written(X), post.members(X)[member], atol=1e-9)
