"""Intervals from the profile of χ², against closed forms."""

import numpy as np
from helpers import approx
from numpy.testing import assert_allclose

from gamejax.likelihood.profile import find_intervals


def test_a_linear_model_keeps_its_gaussian_errors():
    design = np.random.default_rng(0).normal(size=(8, 3))
    found = find_intervals(lambda x: (design @ x, design), np.zeros(3), range(3))
    sigmas = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(found, np.column_stack([sigmas, sigmas]))


def test_a_side_that_never_rises_by_one_has_no_bound():
    def tangent(x):
        residuals = np.array([0.8 * np.expm1(x[0]), x[1] - x[0]])
        return residuals, np.array([[0.8 * np.exp(x[0]), 0], [-1, 1]])

    ((below, above),) = find_intervals(tangent, np.zeros(2), [0])
    assert below == np.inf
    assert above == approx(np.log1p(1 / 0.8), rel=0.01)


def test_a_singular_curvature_does_not_hide_the_interval():
    """In χ² = (x − y)² + y⁴ the curvature at 0 leaves x = y free, yet |y| < 1."""

    def tangent(point):
        x, y = point
        return np.array([x - y, y**2]), np.array([[1, -1], [0, 2 * y]])

    assert find_intervals(tangent, np.zeros(2), [1])[0] == approx((1, 1), rel=0.01)
