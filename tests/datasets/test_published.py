import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gamejax as gj
from gamejax.cosmology import best_fit

SUPERNOVAE = [
    ("pantheon_plus", 1371, 0.328, 1209.70),
    ("union3", 22, 0.356, 23.96),
    ("des_dovekie", 1820, 0.330, 1631.42),
]


@pytest.mark.parametrize(
    ("covariance", "h0", "omega_m", "chi2"),
    [(False, 71.04, 0.282, 11.67), (True, 71.87, 0.274, 12.30)],
)
def test_chronometers_in_lcdm(covariance, h0, omega_m, chi2):
    data = gj.datasets.cosmic_chronometers(covariance)
    model, found = best_fit(data)
    assert len(data) == len(data.about.references) == 33
    assert (model.h0, 10 * model.omega_m, found) == pytest.approx(
        (h0, 10 * omega_m, chi2), abs=0.01
    )


@pytest.mark.parametrize(("name", "rows", "omega_m", "chi2"), SUPERNOVAE)
def test_supernovae_in_lcdm_and_reconstructed(published, name, rows, omega_m, chi2):
    data = getattr(gj.datasets, name)()
    model, found = best_fit(data)
    assert (len(data), data.about.arbitrary_zero) == (rows, name != "pantheon_plus")
    assert (10 * model.omega_m, found) == pytest.approx((10 * omega_m, chi2), abs=0.01)
    for seed in range(5 if name == "pantheon_plus" else 1):
        fit = gj.reconstruct(data, gj.presets.DISTANCE_MODULUS, seed)
        assert fit.diagnostics().chi2 <= chi2 + 2
        assert np.median(fit.chi2) <= fit.chi2.min() + 3


def test_bundled_tables_equal_their_releases(shared, chronometers):
    table = np.loadtxt(
        shared / "data/chronometers/cc33.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)
    )
    assert_array_equal(np.c_[chronometers.x, chronometers.y, chronometers.sigma], table)
    for release, stem in (("DR1", "desi_2024"), ("DR2", "desi")):
        data, path = (
            gj.datasets.desi_bao(release),
            f"{shared}/data/desi_bao/{stem}_gaussian_bao_ALL_GCcomb",
        )
        assert_array_equal(np.c_[data.x, data.y], np.loadtxt(f"{path}_mean.txt", usecols=(0, 1)))
        assert_array_equal(data.cov, np.loadtxt(f"{path}_cov.txt"))


def test_an_unknown_release():
    with pytest.raises(gj.InputError, match="'DR1' or 'DR2'"):
        gj.datasets.desi_bao("DR9")
