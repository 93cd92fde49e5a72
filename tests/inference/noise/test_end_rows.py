"""An end row that may be wild or on a bend gets the odds of each, and its band holds both."""

import numpy as np
import pytest
from scipy import stats

import gamejax as gj
from gamejax.inference.noise.reweighting import build_error_model, marginalise_errors
from gamejax.inference.noise_prior import LOG_CHANCE_OF_RUNG, RUNGS

DRAWS = 4096
# The curve is 0, but for its first value, whose prior has a narrow part and a wide one: the bend.
VARIANCES = np.array([1.0, 100.0])
Y = np.r_[8.0, np.resize([1, -1, -0.5, 0.5, 1.3, -1.3], 19)]


def compute_exact_chance(prior):
    """That the first row is an outlier, by a sum over the outliers' share."""
    shares = np.linspace(0, 1, 2001)[:, None]
    rungs = np.exp(LOG_CHANCE_OF_RUNG)
    ordinary = stats.norm.pdf(Y)
    wild = stats.norm.pdf(Y[:, None], scale=np.sqrt(1 + RUNGS[1:])) @ rungs
    first = prior @ stats.norm.pdf(Y[0], scale=np.sqrt(1 + VARIANCES[:, None] + RUNGS))
    others = np.prod((1 - shares) * ordinary[1:] + shares * wild[1:], axis=1)
    weights = stats.beta.pdf(shares[:, 0], 1, 19) * others
    odds = (weights @ shares) * (first[1:] @ rungs) / (weights @ (1 - shares) * first[0])
    return float(odds[0] / (1 + odds[0]))


@pytest.mark.parametrize("chance_of_bend", [0.003, 0.02, 0.2])
def test_each_reading_of_an_end_row_has_its_exact_share(chance_of_bend):
    prior = np.array([1 - chance_of_bend, chance_of_bend])
    generator = np.random.default_rng(0)

    def fit(references, _is_rough):
        variance = references[0].sigma[0] ** 2
        chances = prior * stats.norm.pdf(Y[0], scale=np.sqrt(variance + VARIANCES))
        drawn = generator.choice(VARIANCES, DRAWS, p=chances / chances.sum())
        shrinkage = drawn / (drawn + variance)
        curves = np.zeros((DRAWS, len(Y)))
        curves[:, 0] = generator.normal(shrinkage * Y[0], np.sqrt(shrinkage * variance))
        return curves[:, 0], {0: Y - curves}

    model = build_error_model(gj.Dataset(np.arange(20.0), Y, 1.0), "given", outliers=True)
    first_values, errors = marginalise_errors([model], fit, generator, trials=True)
    expected = compute_exact_chance(prior)
    assert np.mean(errors.states[0].extra_variance[:, 0] > 0) == pytest.approx(expected, abs=0.1)
    draws, _ = errors.pairs(1024, generator)
    assert np.mean(first_values[draws] < Y[0] / 2) == pytest.approx(expected, abs=0.1)
