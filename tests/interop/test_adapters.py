import pickle
import re
import sys
import warnings

import jax
import numpy as np
import pytest
import sympy
from astropy import units
from astropy.cosmology import FLRW, Cosmology, FlatLambdaCDM, w0waCDM, z_at_value
from helpers import H0, OMEGA_M, W0, WA, X, approx, exact_hubble, in_astropy
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax import interop
from gamejax.cosmology import Expansion

Z = np.array([0.1, 0.7, 1.9])


@pytest.fixture(scope="module")
def universe():
    return Expansion.from_hubble(exact_hubble(z_max=30))


@pytest.fixture
def jc():
    # jax-cosmo is older than the JAX and the setuptools that it runs on.
    with warnings.catch_warnings(), jax.numpy_rank_promotion("allow"):
        warnings.simplefilter("ignore")
        yield pytest.importorskip("jax_cosmo")


def test_astropy():
    cosmology = interop.to_astropy(Expansion.from_hubble(exact_hubble(0.1), 0.1), OMEGA_M)
    model = in_astropy(0.1)
    assert isinstance(cosmology, FLRW)
    for name in (
        "H",
        "w",
        "Ode",
        "luminosity_distance",
        "lookback_time",
        "comoving_volume",
        "critical_density",
    ):
        assert units.allclose(getattr(cosmology, name)(Z), getattr(model, name)(Z), rtol=1e-8), name
    assert z_at_value(cosmology.distmod, model.distmod(0.7), zmax=2).value == approx(0.7)
    assert cosmology.w(1100) == -1
    assert cosmology.clone(name="copy").H(1) == cosmology.H(1)
    assert cosmology.is_equivalent(cosmology.clone(name="copy"))
    assert "gamejax" in repr(cosmology)


def test_astropy_round_trips_or_refuses_in_words(universe, tmp_path):
    cosmology = interop.to_astropy(universe, 0.27)
    before = cosmology.w(1.5)
    for form in ("mapping", "astropy.table", "astropy.row"):
        assert Cosmology.from_format(cosmology.to_format(form), format=form) == cosmology
    with jax.enable_x64(False):
        assert pickle.loads(pickle.dumps(cosmology)).w(1.5) == before
    with pytest.raises(gj.InputError, match=r"gamejax\.load"):
        cosmology.write(tmp_path / "c.ecsv", format="ascii.ecsv")
    with pytest.raises(gj.InputError, match=r"gamejax\.load"):
        cosmology.to_format("yaml")


@pytest.mark.parametrize("omega_k", [0.0, 0.1])
def test_camb(omega_k):
    camb = pytest.importorskip("camb")
    parameters = interop.to_camb(Expansion.from_hubble(exact_hubble(omega_k), omega_k), OMEGA_M)
    background = camb.get_background(parameters, no_thermo=True)
    assert parameters.omegam == approx(OMEGA_M)
    assert_allclose(background.hubble_parameter(Z), in_astropy(omega_k).H(Z).value, rtol=1e-3)
    assert background.get_dark_energy_rho_w(0.1)[1] == approx(-1)


def test_camb_has_the_sigma8_that_was_fitted(universe, monkeypatch):
    camb = pytest.importorskip("camb")
    monkeypatch.setattr("gamejax.interop.camb.fitted_values", lambda _: {"sigma8": 0.7, "gamma": 1})
    with pytest.warns(gj.InputWarning, match="γ is not used"):
        parameters = interop.to_camb(universe, OMEGA_M, redshifts=[0.0], kmax=2, WantCls=False)
    assert camb.get_results(parameters).get_sigma8_0() == approx(0.7, rel=1e-3)


def test_astropys_table_is_the_density_itself(fit):
    cosmology = interop.to_astropy(Expansion.from_hubble(fit), 0.25)
    z = np.array([0, 0.013, 0.7, 1.9649, 1.9651, 40])
    assert_allclose(
        [cosmology.de_density_scale(each) for each in z], cosmology.de_density_scale(z), 1e-8
    )


def test_cambs_nonlinear_power_follows_the_history_not_its_tangent_today(chronometers):
    camb = pytest.importorskip("camb")

    def power(parameters):
        parameters.set_matter_power(redshifts=[0.0], kmax=3.0, nonlinear=True, silent=True)
        parameters.WantCls = parameters.DoLensing = False
        return camb.get_results(parameters).get_matter_power_spectrum(0.1, 2, 3)[2]

    # Within 0.2% of ΛCDM's H everywhere.
    wiggle = "70*sqrt(0.3*(1 + z)**3 + 0.7)*(1 - 0.002*(1 - exp(-300*z)))"
    ours = interop.to_camb(Expansion.from_hubble(gj.combine([wiggle], chronometers).curve), 0.3)
    lcdm = camb.set_params(H0=70, ombh2=ours.ombh2, omch2=ours.omch2)
    assert_allclose(power(ours), power(lcdm), rtol=0.03)


def test_camb_warns_where_w0wa_is_a_poor_stand_in(chronometers):
    pytest.importorskip("camb")
    wavy = gj.combine(["70*sqrt(0.2*(1 + z)**3 + 0.8 + 0.4*sin(6*z))"], chronometers).curve
    with pytest.warns(gj.InputWarning, match="non-linear power"):
        interop.to_camb(Expansion.from_hubble(wavy), 0.2)


@pytest.mark.parametrize(
    "given", [{"cs2": 0.1}, {"w": -0.9}, {"H0": 70}, {"dark_energy_model": "fluid"}]
)
def test_camb_refuses_what_it_would_drop(universe, given):
    pytest.importorskip("camb")
    with pytest.raises(gj.InputError, match=next(iter(given))):
        interop.to_camb(universe, OMEGA_M, **given)


def test_ccl_is_its_own_w0wacdm(universe):
    ccl = pytest.importorskip("pyccl")
    ours, a, k = interop.to_ccl(universe, OMEGA_M), 1 / (1 + Z), np.array([0.01, 1.0])
    model = {"Omega_c": OMEGA_M - 0.049, "Omega_b": 0.049, "h": H0 / 100, "w0": W0, "wa": WA}
    theirs = ccl.Cosmology(**model, n_s=0.965, sigma8=0.81, transfer_function="eisenstein_hu")
    for name in ("h_over_h0", "luminosity_distance", "growth_factor", "growth_rate"):
        assert_allclose(getattr(ours, name)(a), getattr(theirs, name)(a), rtol=1e-3)
    for name in ("linear_matter_power", "nonlin_matter_power"):
        assert_allclose(getattr(ours, name)(k, a), getattr(theirs, name)(k, a), rtol=3e-3)
    with pytest.raises(gj.InputError, match="sets w0"):
        interop.to_ccl(universe, OMEGA_M, w0=-1)


def test_ccls_growth_follows_a_history_that_is_not_w0wa(chronometers):
    pytest.importorskip("pyccl")
    wavy = gj.combine(["70*sqrt(0.2*(1 + z)**3 + 0.8 + 0.4*sin(6*z))"], chronometers).curve
    universe = Expansion.from_hubble(wavy)
    rate = interop.to_ccl(universe, 0.2).growth_rate(1 / (1 + Z))
    assert_allclose(rate, universe.growth_rate(Z, 0.2).value, rtol=1e-4)


def test_camb_refuses_a_density_that_crosses_zero(fit):
    pytest.importorskip("camb")
    with pytest.raises(gj.InputError, match="crosses zero at z"):
        interop.to_camb(Expansion.from_hubble(fit), 0.45)


def with_density(density, chronometers):
    """A history with Ωm = 0.3, whose dark energy has this density over today's."""
    curve = gj.combine([f"70*sqrt(0.3*(1 + z)**3 + 0.7*({density}))"], chronometers).curve
    return Expansion.from_hubble(curve)


def test_camb_refuses_a_density_that_all_but_touches_zero(chronometers):
    pytest.importorskip("camb")
    with pytest.raises(gj.InputError, match=r"near zero at z = 1\.[12]"):
        interop.to_camb(with_density("(1 - z/1.2)**2 + 1e-9", chronometers), 0.3)


@pytest.mark.filterwarnings("ignore:.*fitted:gamejax.InputWarning")
@pytest.mark.slow
def test_camb_follows_a_density_above_the_data_until_it_changes_sign(dark_energy):
    camb = pytest.importorskip("camb")
    universe = Expansion.from_hubble(dark_energy)
    z = np.array([1.0, 10.0, 1000.0])
    with warnings.catch_warnings(action="ignore"):
        density = universe.central.dark_energy_density(z).value
        parameters = interop.to_camb(universe)
    found = camb.get_background(parameters, no_thermo=True).get_dark_energy_rho_w(1 / (1 + z))[0]
    assert_allclose(found, density, rtol=1e-3)

    # Matter that the fit does not have is taken from dark energy, and outgrows it above the data.
    more_matter = float(dark_energy.parameters["omega_m"].value) + 1e-4
    with pytest.raises(gj.InputError, match="crosses zero") as refusal:
        interop.to_camb(universe, more_matter)
    assert float(re.search(r"z = ([\d.]+)", str(refusal.value))[1]) > universe.z_range[1]


def test_the_other_adapters_follow_a_negative_density(chronometers, jc):
    pytest.importorskip("pyccl")
    universe = with_density("1 - z", chronometers)
    z = np.array([0.5, 1.5, 10.0])
    density = 1 - np.minimum(z, universe.z_range[1])
    hubble = 70 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7 * density)
    assert_allclose(interop.to_astropy(universe, 0.3).H(z).value, hubble, rtol=1e-8)
    with pytest.warns(gj.InputWarning, match="crosses zero at z = 1.*omega_x"):
        cosmology = interop.to_ccl(universe, 0.3)
    assert_allclose(70 * cosmology.h_over_h0(1 / (1 + z)), hubble, rtol=1e-5)
    with pytest.warns(gj.InputWarning, match="crosses zero at z = 1.*kernels"):
        interop.to_jax_cosmo(universe, 0.3)


@pytest.mark.parametrize("adapter", ["to_astropy", "to_camb", "to_ccl", "to_jax_cosmo"])
def test_a_history_that_stops_expanding_above_the_data_is_refused(chronometers, adapter):
    pytest.importorskip({"to_camb": "camb", "to_ccl": "pyccl"}.get(adapter, "astropy"))
    # Curvature outgrows so little matter, and H² is negative from z = 4 or so.
    closed = Expansion.from_hubble(with_density("1", chronometers).source, omega_k=-0.9)
    with warnings.catch_warnings(action="ignore"):
        if adapter == "to_jax_cosmo":
            pytest.importorskip("jax_cosmo")
        with pytest.raises(gj.InputError, match="not finite and positive at z"):
            getattr(interop, adapter)(closed, 0.06)


def test_ccls_times_are_astropys(universe, chronometers, precision):
    ccl = pytest.importorskip("pyccl")
    z = np.array([0, 0.001, 0.5, 1.96, 7, 1100])
    for history, omega_m, model in [
        (with_density("1", chronometers), 0.3, FlatLambdaCDM(70, 0.3)),
        (universe, OMEGA_M, in_astropy()),
    ]:
        cosmology = interop.to_ccl(history, omega_m)
        lookback = ccl.lookback_time(cosmology, 1 / (1 + z))
        assert_allclose(lookback, model.lookback_time(z).value, rtol=1e-5, atol=1e-12)
        assert_allclose(ccl.age_of_universe(cosmology, 1 / (1 + z)), model.age(z).value, rtol=1e-4)
        assert cosmology.age_of_universe(1.0) == approx(model.age(0).value, rel=1e-6)


def test_ccls_age_counts_the_radiation_of_a_dark_energy_curve(dark_energy):
    pytest.importorskip("pyccl")
    universe = Expansion.from_hubble(dark_energy)
    z = np.array([0.0, 2.0, 1090.0])
    ages = interop.to_ccl(universe).age_of_universe(1 / (1 + z))
    assert_allclose(ages, interop.to_astropy(universe).age(z).value, rtol=1e-3)


def test_the_projection_of_w0wa_is_itself(universe, fit):
    assert_allclose(interop.project_w0wa(universe, OMEGA_M), [W0, WA, 0], atol=1e-9)

    def projected(omega_m):
        return interop.project_w0wa(Expansion.from_hubble(fit), omega_m)

    assert projected(0.25).residual > 1e-3
    difference = (projected(0.25001).wa - projected(0.24999).wa) / 2e-5
    assert jax.grad(lambda omega_m: projected(omega_m).wa)(0.25) == approx(difference, rel=1e-5)


def test_jax_cosmo(universe, jc):
    ours, a = interop.to_jax_cosmo(universe, OMEGA_M), 1 / (1 + Z)
    theirs = jc.Cosmology(OMEGA_M - 0.049, 0.049, H0 / 100, 0.965, 0.81, 0.0, W0, WA)
    distance = jax.jit(jc.background.radial_comoving_distance)(ours, a) / ours.h
    assert_allclose(distance, in_astropy().comoving_distance(Z).value, rtol=1e-4)
    for name in ("growth_factor", "growth_rate"):
        function = jax.jit(getattr(jc.background, name))
        assert_allclose(function(ours, a), function(theirs, a), rtol=1e-3)
    assert_allclose(function(pickle.loads(pickle.dumps(ours)), a), function(ours, a), rtol=1e-14)


def test_jax_cosmo_follows_a_history_that_is_not_w0wa(fit, jc):
    universe = Expansion.from_hubble(fit.curve)

    @jax.jit
    def distance(universe):
        cosmology = interop.to_jax_cosmo(universe, 0.25)
        return jax.jit(jc.background.radial_comoving_distance)(cosmology, 0.5)[0] / cosmology.h

    assert distance(universe) == approx(universe.comoving_distance(1.0).value, rel=1e-4)


@pytest.mark.slow
def test_jax_cosmo_spectra_and_their_gradient(universe, jc):
    probes = [jc.probes.WeakLensing([jc.redshift.smail_nz(1.0, 2.0, 0.7, zmax=3.0)])]

    def spectrum(cosmology):
        return jc.angular_cl.angular_cl(
            cosmology, np.array([100.0]), probes, nonlinear_fn=jc.power.linear
        )[0, 0]

    ours = jax.jit(
        lambda omega_m: jax.jvp(
            lambda m: spectrum(interop.to_jax_cosmo(universe, m)), (omega_m,), (1.0,)
        )
    )
    theirs = jc.Cosmology(OMEGA_M - 0.049, 0.049, H0 / 100, 0.965, 0.81, 0.0, W0, WA)
    value, slope = ours(OMEGA_M)
    assert value == approx(jax.jit(spectrum)(theirs), rel=3e-3, abs=0)
    assert slope == approx((ours(0.3001)[0] - ours(0.2999)[0]) / 2e-4, rel=1e-4, abs=0)


def test_a_missing_library_names_its_extra(universe, monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    with pytest.raises(ImportError, match=r"gamejax\[camb\]"):
        interop.to_camb(universe, OMEGA_M)


def test_a_short_formula_states_its_error(fit):
    short, z = interop.short_formula(fit, tolerance=0.5), np.linspace(*fit.x_range, 512)
    error = np.abs(sympy.lambdify(X, short.expression)(z) - fit(z)).max()
    assert short.members < len(fit.weights)
    assert short.error == approx(error)
    assert short.error <= 0.5


@pytest.mark.slow
def test_astropy_and_the_projection_take_a_posterior(posterior):
    universe = Expansion.from_hubble(posterior)
    assert_allclose(interop.to_astropy(universe, 0.2).H(Z).value, posterior(Z), rtol=1e-8)
    w0, wa, residual = map(float, interop.project_w0wa(universe, 0.2))
    z = np.linspace(0, posterior.x_range[1], 200)
    model = w0waCDM(float(posterior(0.0)), 0.2, 0.8, w0=w0, wa=wa)
    assert np.abs(model.H(z).value / posterior(z) - 1).max() == approx(residual, rel=0.02)
    assert residual < 0.05


@pytest.mark.slow
def test_camb_takes_a_posterior(posterior):
    camb = pytest.importorskip("camb")
    parameters = interop.to_camb(Expansion.from_hubble(posterior), 0.2)
    background = camb.get_background(parameters, no_thermo=True)
    assert_allclose(background.hubble_parameter(Z), posterior(Z), rtol=1e-3)


@pytest.mark.slow
def test_jax_cosmo_takes_a_posterior(posterior, jc):
    cosmology = interop.to_jax_cosmo(Expansion.from_hubble(posterior), 0.2)
    z = np.linspace(0, 1, 201)
    distance = jc.background.radial_comoving_distance(cosmology, 0.5)[0] / cosmology.h
    assert distance == approx(np.trapezoid(299792.458 / posterior(z), z), rel=1e-4)


def test_a_posterior_needs_only_a_few_of_its_equal_members(posterior):
    short, z = interop.short_formula(posterior), np.linspace(*posterior.x_range, 512)
    error = np.abs(sympy.lambdify(X, short.expression)(z) - posterior(z)).max()
    assert short.error == approx(error)
    assert error <= 0.01 * np.ptp(posterior(z))
    assert short.members <= 10
