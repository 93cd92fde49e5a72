"""A user's probe that reads H₀ or r_d."""

import jax
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from helpers import approx
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Probe, best_fit, infer_jointly, reconstruct_jointly
from gamejax.cosmology.analysis.best_fits import fit_forward_model
from gamejax.cosmology.fits.anchors import loose_scale_warnings
from gamejax.cosmology.fits.search import joint_likelihood
from gamejax.cosmology.model.likelihood import JointLikelihood

LIGHT_SPEED = 299792.458
TRUTH = FlatLambdaCDM(H0=76.0, Om0=0.3)
R_D = 135.0
Z = np.linspace(0.1, 1.5, 8)


class Sirens(Probe):
    scale_names = ("h0",)

    def predict(self, background):
        return compute_luminosity_distance(background)


@jax.jit
def compute_luminosity_distance(background):
    z, _, _, transverse = background
    return (1 + z) * transverse * LIGHT_SPEED / background.h0


class Ruler(Probe):
    scale_names = ("h0", "r_d")

    def predict(self, background):
        return background.transverse_distance * LIGHT_SPEED / background.h0 / background.r_d


class RelativeRuler(Probe):
    scale_names = ("h0_r_d",)

    def predict(self, background):
        return background.transverse_distance * LIGHT_SPEED / background.h0_r_d


def measure(values, name):
    return gj.Dataset(Z, values, 0.01 * values, about=gj.About(name))


SIRENS = Sirens(measure(TRUTH.luminosity_distance(Z).value, "sirens"))
ANGLES = measure(TRUTH.comoving_transverse_distance(Z).value / R_D, "ruler")


def test_sirens_fix_h0_and_calibrate_a_ruler(tmp_path):
    post = infer_jointly(probes=[SIRENS, Ruler(ANGLES)])
    h0 = post.parameters["h0"]
    r_d = post.parameters["r_d"]
    assert abs(h0.value - 76) < h0.sigma
    assert h0.sigma < 3
    # Whatever the curve, r_d is the mean of 8 ratios of two distances, each good to 1%.
    assert r_d.sigma == approx(R_D * 0.01 * np.sqrt(2 / 8), rel=0.1)
    assert abs(r_d.value - R_D) < 0.2 * r_d.sigma
    assert not any("H₀" in warning for warning in post.diagnostics().warnings)

    path = tmp_path / "post.npz"
    post.save(path)
    gj.load(path).save(path)
    best = best_fit(gj.load(path, [Sirens, Ruler])).parameters
    assert_allclose([best["h0"], best["r_d"], best["omega_m"]], [76, R_D, 0.3], rtol=1e-5)


def test_the_product_needs_no_h0():
    likelihood = JointLikelihood((RelativeRuler(ANGLES),), {"omega_k": 0.0})
    best = fit_forward_model(likelihood, evolving=False, radiation=False).parameters
    assert best["h0_r_d"] == approx(76 * R_D, rel=1e-5)
    assert "h0" not in best


def test_an_h0_that_the_data_leave_free_is_reported():
    likelihood = JointLikelihood((Ruler(ANGLES),), {"omega_k": 0.0})
    normals = np.random.default_rng(0).standard_normal(500)
    (warning,) = loose_scale_warnings(likelihood, {"h0": 70 * np.exp(normals / np.sqrt(2))})
    assert "should read h0_r_d" in warning
    assert loose_scale_warnings(likelihood, {"h0": 70 + 5 * normals}) == []


def test_the_search_takes_a_scale_only_as_a_number():
    fitness = joint_likelihood(probes=[SIRENS], h0=76.0).fitness()
    assert fitness.chi2(TRUTH.efunc(fitness.points)) == approx(0, abs=1e-10)
    with pytest.raises(gj.InputError, match=r"Sirens reads h0.*use infer_jointly"):
        reconstruct_jointly(probes=[SIRENS])


@pytest.mark.parametrize(
    ("names", "message"),
    [((), r"add 'h0' to its class's scale_names"), ("h0", "a tuple"), (("H0",), "a tuple of")],
)
def test_a_scale_that_is_not_declared_is_refused(names, message):
    class Careless(Sirens):
        scale_names = names

    with pytest.raises(gj.InputError, match=message):
        infer_jointly(probes=[Careless(SIRENS.data)])
