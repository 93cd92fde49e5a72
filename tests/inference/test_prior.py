"""The prior's tables, against the laws that the manual states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.inference.pool import pool_of
from gamejax.inference.prior import Amplitudes, prior_of
from gamejax.inference.ripple import ripple_of


@pytest.mark.parametrize("index", [0, 3])
def test_the_ripple_is_a_process_with_a_gaussian_kernel(index):
    ripple, t = ripple_of(16), np.linspace(0.3, 0.7, 9)
    waves = ripple.scales[index][:, None] * ripple.waves(t)[index]
    kernel = waves.T @ waves[:, 0]
    expected = np.exp(-((t - t[0]) ** 2) / (2 * ripple.lengths[index] ** 2))
    assert_allclose(kernel / kernel[0], expected, atol=1e-3)


def test_a_rough_gene_is_present_as_often_as_its_cap_allows():
    spread, error, ripple = 2.0, 0.01, ripple_of(16)
    prior = prior_of(pool_of(gj.presets.GENES), ripple, Amplitudes(0, spread, error))
    regimes, roughness = np.geomspace(1, 6000, 14), np.geomspace(1, 3e4, 32)
    caps = 3 * spread / np.maximum(1, roughness / regimes[:, None]) ** 1.5
    # A scale is log-uniform below its cap, and counts down to 0.3 errors.
    present = np.maximum(np.log(caps / (0.3 * error)), 0) / np.log(3 * spread / (0.1 * error))
    assert_allclose(1 - prior.levels[..., 0], present, atol=1e-12)
    assert_allclose(prior.regimes, regimes**-1.2 / np.sum(regimes**-1.2))
