import concurrent.futures as futures
import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import X, approx, correlated_supernovae
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import norm

import gamejax as gj
from gamejax import interop
from gamejax.cosmology import Expansion, Prior, best_fit, calibration, infer_jointly, lcdm_p_value
from gamejax.cosmology.expansion.expansion import expansion_of
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.joint_model import JointModel
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.predictions import predict_probes
from gamejax.cosmology.model.unknowns import check_parameters
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.datasets import cmb_prior, desi_bao, growth

Z = np.array([0.0, 0.5, 1.0, 2.0])
BAO = desi_bao()


def holds(band, truth):
    return abs(float(band.value) - truth) < 3 * float(band.sigma)


class DualSupernovae(gj.cosmology.Probe):
    epsilon: float | Prior

    offset, smooth, parameter_names = "additive", True, ("epsilon",)

    def predict(self, background):
        return 5 * jnp.log10(
            background.transverse_distance * (1 + background.z) ** (1 + self.epsilon)
        )


def test_union3_agrees_with_w0wacdm(published):
    post = infer_jointly(supernovae=gj.datasets.union3(), bao=BAO, cmb=cmb_prior())
    diagnostics, matter = post.diagnostics(), post.parameters["omega_m"]
    assert diagnostics.chi2 < 29.8 + 2
    assert diagnostics.warnings == ()
    assert (matter.value, matter.sigma) == (approx(0.327, abs=0.009), approx(0.009, rel=0.2))
    assert holds(post.crossing().redshift, 0.46)


def test_parameters_have_bands_and_obey_their_relations(dark_energy, precision):
    parameters, draws = dark_energy.parameters, dark_energy.parameter_draws
    assert set(parameters) == {"h0", "omega_m", "omega_b", "r_d", "h0_r_d", "genes"}
    assert_allclose(draws["h0"], dark_energy.draws(0.0), rtol=1e-6)
    assert parameters["h0"].value == approx(dark_energy(0.0), rel=1e-6)
    assert np.mean(draws["omega_m"] < float(parameters["omega_m"].lower)) == approx(0.159, abs=2e-3)
    assert holds(parameters["r_d"], 147.35)
    assert dark_energy.diagnostics().warnings == ()


def test_each_draw_has_its_own_matter_and_a_finite_w(dark_energy, precision):
    def density(post, own, z):
        """Friedmann's equation, with radiation and the neutrino."""
        x, h = 1 + z, own["h0"] / 100
        neutrino = ((6.449e-4 * x**3) ** 1.83 + (5.69868e-6 * x**4) ** 1.83) ** (1 / 1.83)
        known = (own["omega_m"] * h**2 - 6.449e-4) * x**3 + 3.612711e-5 * x**4 + neutrino
        with jax.enable_x64(True):
            return (np.asarray(post(z)) / 100) ** 2 - known

    def w(post, own, z):
        slope = np.log(density(post, own, z + 1e-4) / density(post, own, z - 1e-4)) / 2e-4
        return (1 + z) * slope / 3 - 1

    universe = Expansion.from_hubble(dark_energy)
    with pytest.warns(gj.InputWarning, match="mostly the prior's at z = 2"):
        band = universe.w(Z)
    each = w(dark_energy.draws, dark_energy.parameter_draws, 2.0)
    assert [band.lower[3], band.upper[3]] == approx(np.quantile(each, [0.1587, 0.8413]), abs=1e-3)
    with jax.enable_x64(True):
        mean = {name: float(band.value) for name, band in dark_energy.parameters.items()}
    assert band.value[1] == approx(w(dark_energy, mean, 0.5), abs=1e-5)
    with pytest.warns(gj.InputWarning, match="z = 250 is far above the data"):
        far = universe.w(Z * 500)
    assert np.isfinite(far.sigma).all()
    assert np.all((far.lower < far.value) & (far.value < far.upper))


def test_expansion_and_adapters_have_the_background_of_the_likelihood(dark_energy):
    camb = pytest.importorskip("camb")
    # With all weight on one draw, the mean prediction is that of the curve.
    dark_energy = dataclasses.replace(dark_energy, weights=np.eye(1, len(dark_energy))[0])
    universe, part = Expansion.from_hubble(dark_energy).central, dark_energy.residuals()["CMB"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CAMB's non-linear power")
        background = camb.get_background(interop.to_camb(universe))
    derived, z = background.get_derived_params(), np.array([0.5, 2.0, 30.0, 1090.0])
    assert derived["thetastar"] / 100 == approx((part.data.y - part.residuals)[0], rel=3e-5)
    assert derived["rdrag"] == approx(dark_energy.parameters["r_d"].value, rel=3e-5)
    distances = universe.comoving_distance(z).value
    assert_allclose(distances, background.comoving_radial_distance(z), rtol=3e-5)
    cosmology = interop.to_astropy(universe)
    assert_allclose(cosmology.H(z).value, dark_energy(z), rtol=1e-4)
    assert cosmology.Ok0 == approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_wide_posterior_still_meets_the_cmb():
    import astropy.units as u

    post = infer_jointly(cmb=cmb_prior(), growth=growth(), h0=Prior(68.0, 10.0))
    assert post.residuals()["CMB"].chi2 < 0.5
    assert calibration(post).r_d == approx(post.parameters["r_d"].value)
    assert check_parameters({"r_d": 0.147 * u.Gpc})["r_d"] == approx(147)


def test_a_derived_quantity_keeps_the_correlation_of_curve_and_parameters(dark_energy, tmp_path):
    def compute_hubble_distance_over_r_d(m):
        return 299792.458 / (m["hubble"](0.7) * m["r_d"])

    dark_energy.save(tmp_path / "post.npz")
    each = 299792.458 / (dark_energy.draws(0.7) * dark_energy.parameter_draws["r_d"])
    for post in (dark_energy, gj.load(tmp_path / "post.npz")):
        assert list(post.curves) == ["hubble"]
        assert_allclose(post.curves["hubble"].band(Z).upper, dark_energy.band(Z).upper)
        band = post.derive(compute_hubble_distance_over_r_d)
        assert band.value == approx(each.mean())
        assert [band.lower, band.upper] == approx(np.quantile(each, [0.1587, 0.8413]), rel=1e-4)
    # H(0) and H₀ are one number in each draw.
    assert dark_energy.derive(lambda m: m["hubble"](0.0) - m["h0"]).sigma < 1e-9


def test_the_evidence_is_the_mean_likelihood_of_the_prior(tmp_path):
    z = np.array([0.2, 0.8, 1.5])
    data = gj.Dataset(z, [80.0, 105.0, 170.0], sigma=[20.0, 30.0, 45.0])
    post = infer_jointly(data, h0=Prior(70.0, 8.0))

    prior, _ = post._prior
    h0 = np.random.default_rng(0).normal(70, 8, (len(prior), 1))
    rates = h0 * prior.draws(z) / prior.draws(0.0)[:, None]
    likelihoods = norm.pdf(data.y, rates, data.sigma).prod(axis=1)
    error = likelihoods.std() / likelihoods.mean() / np.sqrt(len(prior))
    evidence = post.log_evidence
    error = np.hypot(error, evidence.error)
    assert abs(evidence.value - np.log(likelihoods.mean())) < 4 * error < 0.5

    post.save(tmp_path / "post.npz")
    assert gj.load(tmp_path / "post.npz").log_evidence == evidence
    with pytest.raises(gj.InputError, match="with_data changed"):
        _ = post.with_data(data.y + 1).log_evidence


def test_members_are_formulas(dark_energy):
    with pytest.raises(gj.InputWarning, match="takes minutes"):
        dark_energy.latex()
    member = dark_energy.members.expression(5)
    for order in (0, 1):
        value = float(member.diff(X, order).subs(X, 0.7))
        assert value == approx(dark_energy.members(0.7, order)[5], rel=1e-9)


def test_realise_and_with_data(dark_energy):
    moves = jax.jacfwd(lambda latent: dark_energy.realise(latent)(Z))(jnp.zeros(12))
    assert_allclose(np.linalg.norm(moves, axis=1), np.std(dark_energy.draws(Z), axis=0), rtol=0.03)

    # For any prior, d(mean)/dy = Cov(H², model) C⁻¹ / 2H.
    y, rows = np.r_[BAO.y, cmb_prior().y], np.array(BAO.about.quantities) == "D_H"
    gradient = jax.grad(lambda y: dark_energy.with_data(y)(1.0))(jnp.asarray(y))
    radial = (
        299792.458 / dark_energy.draws(BAO.x[rows]) / dark_energy.parameter_draws["r_d"][:, None]
    )
    covariance = np.cov(dark_energy.draws(1.0) ** 2, radial.T, bias=True)[0, 1:]
    assert_allclose((BAO.cov @ gradient[:13])[rows], covariance / (2 * dark_energy(1.0)), atol=1e-5)
    with pytest.warns(gj.InputWarning, match="infer_jointly"):
        moved = dark_energy.with_data(y * np.r_[np.full(13, 1.05), 1, 1, 1])
    assert "not the posterior of the exact" in moved.diagnostics().warnings[-1]


def test_the_data_narrow_w_where_they_are(dark_energy):
    within, far = dark_energy.width_ratio(np.array([0.6, 100.0]))
    assert within < 0.15 < 0.3 < far
    crossing, universe = dark_energy.crossing(), Expansion.from_hubble(dark_energy)
    assert crossing.prior_probability < crossing.probability <= 1
    assert abs(universe.w(np.full(4, crossing.redshift.value)).value[0] + 1) < 0.05


def test_the_width_ratio_is_that_of_w(dark_energy):
    z = np.array([0.0, 0.3, 0.6, 2.0])
    prior, _ = dark_energy._prior
    after, before = (expansion_of(each, cautious=False).w(z).sigma for each in (dark_energy, prior))
    assert_allclose(dark_energy.width_ratio(z), after / before, rtol=0.02)


def test_supernovae_alone_give_a_positive_relative_rate():
    post = infer_jointly(supernovae=correlated_supernovae())
    universe, truth = Expansion.from_hubble(post), gj.cosmology.W0WaCDM(1.0, 0.3)
    assert (post.reconstructed, universe.calibrated) == ("hubble", False)
    assert np.all(post.draws(Z) > 0)
    assert holds(post.band(0.5), float(truth.hubble(0.5)))
    assert holds(post.parameters["supernova_zero_point"], 25 + 5 * np.log10(299792.458 / 70))
    assert universe.central.comoving_distance(1.0).value == approx(
        quad(lambda z: 1 / post(z), 0, 1)[0]
    )
    with pytest.raises(gj.InputError, match="give omega_m"):
        universe.w(0.5)


def test_growth_curvature_and_a_users_parameter_are_fitted(tmp_path):
    data = correlated_supernovae()
    dimmed = gj.Dataset(data.x, data.y + 0.5 * np.log10(1 + data.x), cov=data.cov)
    post = infer_jointly(
        bao=BAO,
        growth=growth("gold2018"),
        probes=[DualSupernovae(dimmed, Prior(0.0, 1.0))],
        curve="signed-dark-energy",
        omega_m=Prior(0.3, 0.02),
        omega_k=Prior(0.0, 0.1),
        gamma=Prior(0.55, 0.3),
        r_d=147.0,
    )
    parameters = post.parameters
    for name, (truth, prior) in {
        "epsilon": (0.1, 1),
        "omega_k": (0, 0.1),
        "gamma": (0.55, 0.3),
    }.items():
        assert holds(parameters[name], truth)
        assert parameters[name].sigma < 0.8 * prior
    assert (parameters["r_d"].value, parameters["r_d"].sigma) == (approx(147), 0)
    assert post.diagnostics().warnings == ()
    assert post.prior_chi2.keys() == {"epsilon", "omega_m", "omega_k", "gamma"}
    assert post.prior_chi2["epsilon"] == approx(parameters["epsilon"].value ** 2)
    with pytest.warns(gj.InputWarning, match="own sigma8"):
        Expansion.from_hubble(post).central.f_sigma8(np.array([0.1, 1.0]), sigma8=0.5)

    # The last row's Alcock–Paczynski factor is within 2% of 1.
    part = post.residuals()["Gold-2018 growth"]
    f_sigma8 = Expansion.from_hubble(post).central.f_sigma8(part.data.x[[0, -1]]).value
    assert_allclose(f_sigma8, (part.data.y - part.residuals)[[0, -1]], rtol=0.02)

    post.save(tmp_path / "post.npz")
    assert gj.load(tmp_path / "post.npz", [DualSupernovae]).diagnostics() == post.diagnostics()
    detached = gj.load(tmp_path / "post.npz")
    assert detached.parameters["epsilon"].value == parameters["epsilon"].value
    assert Expansion.from_hubble(detached).calibrated
    with pytest.raises(gj.InputError, match="give its class again"):
        detached.response(0.5)


def test_one_seed_gives_one_result_and_a_checkpoint_knows_its_job(dark_energy, tmp_path):
    data = {"bao": BAO, "cmb": cmb_prior(), "checkpoint": tmp_path}
    with futures.ThreadPoolExecutor(1) as pool:
        assert_array_equal(infer_jointly(**data, executor=pool).draws(Z), dark_energy.draws(Z))
    assert_array_equal(infer_jointly(**data).draws(Z), dark_energy.draws(Z))
    with pytest.raises(gj.InputError, match="parameters differ"):
        infer_jointly(**data, omega_m=0.3)


def test_a_p_value_takes_a_posterior(dark_energy, posterior):
    found = lcdm_p_value(dark_energy, mocks=6)
    assert found.gain == approx(15.147 - dark_energy.diagnostics().chi2, abs=0.01)
    assert found.p_value == (1 + np.sum(found.mock_gains >= found.gain)) / 7
    assert -1 < found.mock_gains.min() < found.mock_gains.max() < 20
    plain = lcdm_p_value(posterior, mocks=1)
    assert plain.gain == approx(best_fit(posterior).chi2 - posterior.diagnostics().chi2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"gamma": Prior(0.55, 0.5), "cmb": cmb_prior()}, "gamma acts only on growth"),
        ({"curve": "dark-energy"}, "nothing here fixes Ωm"),
        ({"curve": "hubble", "cmb": cmb_prior()}, "cannot use cmb"),
        ({"curve": "w"}, "curve must be"),
        ({"bao": None, "cmb": cmb_prior()}, "one distance"),
        ({"bao": None}, "needs chronometers"),
        ({"cmb": BAO}, "theta_star"),
        ({"growth": BAO}, "cannot serve as growth"),
        ({"growth": [growth(), growth("gold2018")]}, "galaxies of SDSS"),
        ({"cmb": cmb_prior(), "r_d": 147.0}, "leave r_d out"),
        ({"omega_m": 0.3, "omega_b": 0.049}, "about 0.022"),
        ({"omega_m": 1.5}, "between 0 and 1"),
        ({"h0": "70"}, "h0 must be"),
    ],
)
def test_what_cannot_be_fixed_is_refused(arguments, cause):
    with pytest.raises(gj.InputError, match=cause):
        infer_jointly(**{"bao": BAO} | arguments)


def test_growth_from_the_galaxies_of_the_bao_is_warned_of():
    # Warnings are errors here, so the fit itself never runs.
    with pytest.raises(gj.InputWarning, match="galaxies of DESI"):
        infer_jointly(bao=BAO, growth=growth("desi-dr1-shapefit"))


def test_a_shipped_probe_may_have_a_factor_and_a_parameter():
    class Tilted(BuiltIn):
        tilt: gj.cosmology.Prior
        role, offset, parameter_names = "tilted", "multiplicative", ("tilt",)

        def predict(self, background):
            return background.expansion * (1 + self.tilt * background.z)

    z = np.array([0.5, 1.0, 2.0])
    expansion = np.sqrt(0.7 + 0.3 * (1 + z) ** 3)
    data = gj.Dataset(z, 5 * expansion, 0.1, about=gj.About("tilted"))
    likelihood = JointLikelihood((Tilted(data, Prior(0.0, 0.1)),), {"omega_k": np.float64(0)})
    model = JointModel(likelihood, CurveKind.HUBBLE)
    assert list(model.free_parameters) == ["tilt", "tilted_offset"]
    rate = np.sqrt(0.7 + 0.3 * (1 + model.curve.z) ** 3)
    (found,) = predict_probes(likelihood, model.curve.z, rate, {"tilt": 0.2, "tilted_offset": 3.0})
    assert_allclose(found, 3 * expansion * (1 + 0.2 * z), rtol=1e-5)
