"""Units are converted or refused by name, and arrays are taken as users hold them."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from helpers import QUICK, approx
from matplotlib import pyplot
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Expansion, best_fit, calibration, reconstruct_jointly

pytestmark = pytest.mark.usefixtures("precision")

RATE = u.km / u.s / u.Mpc
Z = np.linspace(0.05, 2, 33)
PER_GYR = (70 * np.sqrt(0.3 * (1 + Z) ** 3 + 0.7) * RATE).to(1 / u.Gyr)
IN_PER_GYR = gj.Dataset(Z, PER_GYR, 0.02 * PER_GYR.to(RATE), about=gj.About(kind="hubble"))
SHAPE = "sqrt(0.3*(1 + z)**3 + 0.7)"


def rotation_curve():
    radius = np.linspace(1, 9, 9)
    return gj.combine(
        ["20*x"], gj.Dataset(radius * u.kpc, 20 * radius * u.km / u.s, 5e3 * u.m / u.s)
    )


def test_h_in_other_units_gives_the_right_cosmology(tmp_path):
    fit = gj.combine([SHAPE], IN_PER_GYR, "multiplicative")
    fit.save(tmp_path / "fit.npz")
    for each in (fit, gj.load(tmp_path / "fit.npz")):
        assert each(0.0) == approx((70 * RATE).to_value(1 / u.Gyr))
        universe = Expansion.from_hubble(each.curve)
        assert universe.hubble(0.0).value == approx(70)
        assert universe.comoving_distance(1.0).value == approx(3303.83, rel=1e-5)
    assert best_fit(IN_PER_GYR).model.h0 == approx(70)
    rescaled = Expansion.from_hubble(fit.curve, h0=(50 * RATE).to(1 / u.Gyr))
    assert rescaled.hubble(0.0).value == approx(50)


def test_a_joint_fit_converts_its_chronometers():
    assert calibration(reconstruct_jointly(IN_PER_GYR, setup=QUICK)).h0 == approx(70, rel=0.02)


def test_points_and_new_data_are_converted():
    fit = rotation_curve()
    assert fit.data.sigma == approx([5] * 9)
    assert [fit(5000 * u.pc), fit.band(5000 * u.pc).value, fit(5.0)] == approx([100] * 3)
    assert_allclose(fit.with_data(fit.data.y * 1e3 * u.m / u.s).data.y, fit.data.y)
    assert fit.data[1:].about.x_unit == "kpc"


def test_a_table_keeps_its_units(tmp_path):
    Table({"z": Z, "H": PER_GYR, "sigma": 0.02 * PER_GYR}).write(tmp_path / "h.ecsv")
    assert best_fit(gj.read_table(tmp_path / "h.ecsv")).model.h0 == approx(70)


def test_what_cannot_be_converted_is_refused_by_name():
    fit, speeds = rotation_curve(), gj.Dataset(Z, Z * u.km / u.s, 1.0)
    cases = {
        "x is in s, which cannot be converted to kpc": lambda: fit(5 * u.s),
        "must be a redshift, but is in kpc": lambda: Expansion.from_hubble(fit),
        "H is in km / s": lambda: reconstruct_jointly(speeds),
        "sigma is in kg": lambda: gj.Dataset(Z, Z * u.m, 1 * u.kg),
        "plain number": lambda: gj.cosmology.Prior(70 * RATE, 1 * RATE),
    }
    for cause, call in cases.items():
        with pytest.raises(gj.InputError, match=cause):
            call()


def test_a_unit_that_the_data_lacked_is_not_dropped_in_silence(fit):
    with pytest.warns(gj.InputWarning, match="x is in pc"):
        fit(0.5 * u.pc)


HOLDERS = {
    "big-endian": lambda z: z.astype(">f8"),
    "big-endian float32": lambda z: z.astype(">f4"),
    "masked": np.ma.array,
    "column": lambda z: Table({"z": z}, masked=True)["z"],
    "series": lambda z: pd.Series(z, index=[7, 3, 5]),
    "dimensionless": lambda z: z * u.one,
    "list": list,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_whatever_a_dataset_takes_evaluation_takes(holder, chronometers):
    z, fit = np.array([0.25, 0.5, 1.0]), gj.combine([f"70*{SHAPE}"], chronometers)
    held, expected = HOLDERS[holder](z), 70 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7)
    assert gj.Dataset(held, held, held).x.tolist() == z.tolist()
    universe = Expansion.from_hubble(fit)
    model = gj.cosmology.W0WaCDM(70.0, 0.3)
    each = fit(held), fit.band(held).value, fit.members(held)[0], universe.hubble(held).value
    assert_allclose([*each, model.hubble(held)], [expected] * 5, rtol=1e-6)


def test_one_column_serves_and_a_masked_point_is_refused(fit):
    column = np.array([[0.1], [0.5], [1.0]])
    assert gj.Dataset(column, column, column).sigma.shape == (3,)
    assert_allclose(fit(column)[:, 0], fit(column[:, 0]))
    assert_allclose(fit.with_data(fit.data.y[:, None]).weights, fit.weights)
    with pytest.raises(gj.InputError, match="masked at row 1"):
        fit(np.ma.array([0.1, 0.5], mask=[False, True]))


def test_mocks_keep_their_meaning_in_any_unit():
    model, small = gj.cosmology.W0WaCDM(70.0, 0.3), 1e-9 / u.Gyr
    for mock in (
        gj.mocks.hubble(model, Z, small),
        gj.mocks.hubble(lambda z: 70 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7), Z, small),
        gj.mocks.like(gj.Dataset(Z, PER_GYR, small), model.hubble),
    ):
        assert_allclose(mock.y * u.Unit(mock.about.y_unit), PER_GYR, rtol=1e-6)
    mock = gj.mocks.distance_modulus(model, Z, 1e-3 * u.mmag)
    assert_allclose(mock.y, 1e3 * np.asarray(model.distance_modulus(Z)), rtol=1e-6)
    mock = gj.mocks.from_function(lambda x: x * u.km, Z, cov=1e-12 * np.eye(len(Z)) * u.m**2)
    assert (mock.about.y_unit, mock.y, mock.sigma) == ("m", approx(1e3 * Z), approx(0 * Z + 1e-6))


def test_a_redshift_is_a_pure_number(fit):
    universe = Expansion.from_hubble(fit.curve)
    assert universe.hubble(50 * u.percent).value == approx(fit(0.5))
    with pytest.raises(gj.InputError, match="z is in Mpc"):
        universe.hubble(1 * u.Mpc)


def test_one_error_serves_all_rows_of_new_data():
    assert rotation_curve().with_data(sigma=2e3 * u.m / u.s).data.sigma == approx([2] * 9)


def test_figures_and_scores_refuse_what_they_cannot_convert(fit):
    other = gj.combine([SHAPE], IN_PER_GYR, "multiplicative")
    cases = {
        "have y in 1 / Gyr and km": lambda: gj.plots.reconstruction(fit, other),
        "a band has no unit": lambda: gj.mocks.cumulative_chi2(fit.band(Z), PER_GYR),
        "written with jax.numpy": lambda: gj.plots.ensemble(fit, truth=np.vectorize(float)),
    }
    for cause, call in cases.items():
        with pytest.raises(gj.InputError, match=cause):
            call()
    pyplot.close("all")
