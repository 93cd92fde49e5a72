import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import MaskedColumn, Table
from helpers import random_covariance
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj

X, Y, SIGMA = [3.0, 1.0, 2.0, 1.0], [5.0, 6.0, 7.0, 8.0], [1.0, 2.0, 1.0, 2.0]


def test_rows_keep_their_order():
    data = gj.Dataset(X, Y, SIGMA)
    assert (len(data), data.cov) == (4, None)
    assert_array_equal([data.x, data.y, data.sigma], [X, Y, SIGMA])


def test_a_mask_cuts_the_covariance_on_both_axes():
    cov, mask = random_covariance(4), np.array([True, False, True, True])
    cut = gj.Dataset(X, Y, cov=cov)[mask]
    assert_allclose(cut.cov, cov[mask][:, mask])
    assert_allclose(cut.sigma**2, np.diag(cov)[mask])


def test_a_mask_keeps_each_rows_citation(chronometers):
    assert chronometers[chronometers.x > 1.5].about.references[-1] == "Moresco 2015"


def test_the_callers_arrays_are_copied():
    y = np.array(Y)
    data = gj.Dataset(X, y, 1.0)
    y[0] = 0
    assert data.y[0] == 5


@pytest.mark.parametrize("container", [pd.DataFrame, Table])
def test_columns_of_other_libraries(container):
    table = container({"x": X, "y": Y, "s": SIGMA})[::-1]
    assert_array_equal(gj.Dataset(table["x"], table["y"], table["s"]).y, Y[::-1])


def test_errors_are_put_in_the_units_of_y():
    assert_allclose(gj.Dataset(X, Y * units.km, SIGMA * units.m).sigma, np.array(SIGMA) / 1000)


def test_asymmetry_from_rounding_is_accepted():
    cov = random_covariance(4) + np.triu(np.full((4, 4), 3e-8), 1)
    data = gj.Dataset(X, Y, cov=cov)
    assert_array_equal(data.cov, data.cov.T)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": [1, 2, np.nan, 4]}, "y is not finite at row 2"),
        ({"x": [1, np.inf, 3, 4]}, "x is not finite at row 1"),
        ({"y": MaskedColumn(Y, mask=[0, 0, 0, 1])}, "masked at row 3"),
        ({"y": ["a", "b", "c", "d"]}, "real numbers"),
        ({"y": np.ones((4, 2))}, "shape"),
        ({"sigma": [1, 1, 1, 0]}, "positive.*row 3"),
        ({"sigma": [1, 1, 1]}, "lengths differ"),
        ({"x": [1, 2], "y": [1, 2], "sigma": 1}, "too few"),
        ({"x": [1, 1, 1, 1]}, "different x"),
        ({"cov": np.eye(4)}, "disagree"),
        ({"sigma": None, "cov": np.eye(3)}, "size"),
        (
            {"sigma": None, "cov": np.eye(4) + np.eye(4, k=1) / 5},
            "not symmetric at row 0, column 1",
        ),
        ({"sigma": None, "cov": np.ones((4, 4))}, "not positive definite from row 1"),
        ({"sigma": None, "cov": -np.eye(4)}, "not positive definite"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.Dataset(**{"x": X, "y": Y, "sigma": SIGMA} | changes)


def test_errors_may_be_left_out():
    data = gj.Dataset(X, Y)[1:]
    assert not data.has_errors
    assert repr(data) == "<Dataset 'data': 3 rows with no errors>"
