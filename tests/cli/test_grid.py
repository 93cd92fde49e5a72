"""The points of the table and of the figures follow the curve's fastest cycle."""

import numpy as np
import pytest
import sympy

import gamejax as gj
from gamejax.cosmology.analysis.bands import choose_table_points
from gamejax.plots import scales
from gamejax.symbolic.family import Family


@pytest.fixture(scope="module")
def fit():
    x = np.linspace(1, 3, 12)
    symbol = sympy.Symbol("x")
    return gj.combine([symbol, symbol**2], gj.Dataset(x, x**1.5, 0.1))


@pytest.mark.parametrize(("cycles", "count"), [(None, 201), (12, 201), (62, 992), (1e6, 4001)])
def test_the_grid_resolves_the_fastest_cycle(fit, monkeypatch, cycles, count):
    if cycles is not None:
        monkeypatch.setattr(Family, "cycles", lambda self: cycles)
    for points in (choose_table_points(fit), scales.choose_points(fit)):
        np.testing.assert_allclose(points, np.linspace(1, 3, count))
