"""The prior's tables, against the laws that the manual states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.inference.genes.gaussian_process import get_process
from gamejax.inference.genes.pool import build_pool
from gamejax.inference.genes.priors import Amplitudes, tabulate_prior


@pytest.mark.parametrize("index", [0, 3])
def test_the_fourier_process_has_a_gaussian_kernel(index):
    process, t = get_process(16), np.linspace(0.3, 0.7, 9)
    waves = process.scales[index][:, None] * process.waves(t)[index]
    kernel = waves.T @ waves[:, 0]
    expected = np.exp(-((t - t[0]) ** 2) / (2 * process.lengths[index] ** 2))
    assert_allclose(kernel / kernel[0], expected, atol=1e-3)


def test_a_rough_gene_is_present_as_often_as_its_cap_allows():
    spread, error, process = 2.0, 0.01, get_process(16)
    prior = tabulate_prior(build_pool(gj.presets.GENES), process, Amplitudes(0, spread, error))
    roughness_limits, roughness = np.geomspace(1, 6000, 14), np.geomspace(1, 3e4, 32)
    caps = 3 * spread / np.maximum(1, roughness / roughness_limits[:, None]) ** 1.5
    # A scale is log-uniform below its cap, and counts down to 0.3 errors.
    present = np.maximum(np.log(caps / (0.3 * error)), 0) / np.log(3 * spread / (0.1 * error))
    assert_allclose(1 - prior.levels[..., 0], present, atol=1e-12)
    assert_allclose(prior.roughness_limits, roughness_limits**-1.2 / np.sum(roughness_limits**-1.2))
