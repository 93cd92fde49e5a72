import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gaussian_kde

from gamejax.plots import parameters


@pytest.mark.parametrize("count", [1, 2])
def test_the_density_is_scipys(count):
    draws = np.random.default_rng(0).multivariate_normal([70, 0.3], [[4, 0.01], [0.01, 1e-4]], 700)
    sample, points = draws[:500, :count].T, draws[500:, :count].T
    mean = sample.mean(axis=1, keepdims=True)
    shrunk = mean + (sample - mean) / np.hypot(1, parameters._BANDWIDTH)
    expected = gaussian_kde(shrunk, parameters._BANDWIDTH)(points)
    assert_allclose(parameters._estimate_density(sample, points), expected, rtol=1e-9)
