"""GetDist and Cobaya, which take a result's errors too."""

import re

import equinox as eqx
import numpy as np
import pytest
from helpers import approx, correlated_supernovae
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax import interop
from gamejax.cosmology import PLANCK_2018, Expansion
from gamejax.interop.fingerprint import compute_fingerprint
from gamejax.interop.latents import Latents

C = 299792.458
LATENT = np.random.default_rng(0).standard_normal(12)
POINT = {f"latent_{i}": value for i, value in enumerate(LATENT)}


@pytest.fixture
def getdist():
    return pytest.importorskip("getdist")


@pytest.fixture
def get_model():
    return pytest.importorskip("cobaya").get_model


def test_getdist_has_the_parameters_and_each_draws_own_quantities(dark_energy, getdist):
    samples = interop.to_getdist(dark_energy, w=[0, 0.5], f=1)
    assert isinstance(samples, getdist.MCSamples)
    names = samples.getParamNames()
    assert names.list()[:3] == ["h0", "omega_m", "r_d"]
    assert names.getDerivedNames() == ["w_0", "w_0p5", "f_1"]
    assert [names.parWithName(n).label for n in ("omega_m", "w_0p5")] == [r"\Omega_m", "w(0.5)"]
    assert samples.std("omega_m") == approx(np.std(dark_energy.parameter_draws["omega_m"]))
    # Friedmann's equation today ties each draw's w to its own Ωm. Radiation is 2e-4 of it.
    q = 1 + 3 * samples["w_0"] * (1 - samples["omega_m"])
    assert_allclose(q, 2 * dark_energy.draws(0.0, 1) / samples["h0"] - 2, 3e-4, 1e-3)
    assert_allclose(samples["f_1"], dark_energy.draws(1.0))


def test_getdist_carries_a_prior_and_draws_a_triangle(draws, getdist):
    from getdist import plots

    samples = interop.to_getdist(draws, "mine", omega_m=PLANCK_2018, w=0, hubble=0, slope=0)
    assert [samples.mean("omega_m"), samples.std("omega_m")] == approx([0.315, 0.007], rel=0.01)
    w = (2 / 3 * samples["slope_0"] / samples["hubble_0"] - 1) / (1 - samples["omega_m"])
    assert_allclose(samples["w_0"], w)
    plotter = plots.get_subplot_plotter()
    plotter.triangle_plot(samples, ["hubble_0", "w_0"], filled=True)
    assert plotter.subplots[1, 0].get_xlabel() == r"$H(0)\ [\mathrm{km/s/Mpc}]$"


def test_getdist_refuses_in_words(fit, draws, dark_energy, getdist):
    for result, options, cause in [
        (fit, {"f": 1}, "needs draws"),
        (draws, {}, "no fitted parameter"),
        (draws, {"q": 1}, "deceleration"),
        (draws, {"w": 1}, "give omega_m"),
        (draws, {"f": [np.nan]}, "finite points"),
        (dark_energy, {"omega_m": 0.3}, "was fitted"),
    ]:
        with pytest.raises(gj.InputError, match=cause):
            interop.to_getdist(result, **options)


@pytest.fixture
def likelihoods(tmp_path):
    """Cobaya's own DESI and Union3, on files that hold our DESI table and the given supernovae."""

    def on(supernovae):
        bao, folder = gj.datasets.desi_bao(), tmp_path / "data/bao_data/desi_bao_dr2"
        folder.mkdir(parents=True)
        rows = zip(bao.x, bao.y, bao.about.quantities, strict=True)
        text = "".join(f"{z} {y} {name.replace('_', '')}_over_rs\n" for z, y, name in rows)
        (folder / "desi_gaussian_bao_ALL_GCcomb_mean.txt").write_text(text)
        np.savetxt(folder / "desi_gaussian_bao_ALL_GCcomb_cov.txt", bao.cov)
        (folder.parent / "version.dat").write_text("v2.6")
        folder = tmp_path / "data/sn_data/Union3"
        folder.mkdir(parents=True)
        np.savetxt(folder / "table.txt", np.c_[supernovae.x, supernovae.y], header="zcmb mb")
        np.savetxt(folder / "cov.txt", np.r_[len(supernovae), supernovae.cov.ravel()])
        settings = "data_file = Union3/table.txt\nmag_covmat_file = Union3/cov.txt\n"
        (folder / "full_long.dataset").write_text(settings)
        (folder.parent / "version.dat").write_text("v1.8")
        names = {"bao.desi_dr2": None, "sn.union3": None}
        return {"likelihood": names, "packages_path": str(tmp_path)}

    return on


def our_chi2(curve, r_d, supernovae):
    """From `Expansion`, by quadrature, where the theory interpolates from nodes."""
    universe, bao = Expansion.from_hubble(curve), gj.datasets.desi_bao()
    z = np.r_[bao.x, supernovae.x]
    far, near = np.split(np.asarray(universe.transverse_distance(z).value), [len(bao)])
    radial = C / np.asarray(curve(bao.x))
    each = {"D_M": far, "D_H": radial, "D_V": np.cbrt(bao.x * far**2 * radial)}
    gap = bao.whitener @ (bao.y - [each[q][i] / r_d for i, q in enumerate(bao.about.quantities)])
    moduli = supernovae.whitener @ (supernovae.y - 5 * np.log10((1 + supernovae.x) * near))
    offset = supernovae.whitener.sum(axis=1)
    return [gap @ gap, moduli @ moduli - (moduli @ offset) ** 2 / (offset @ offset)]


@pytest.mark.parametrize("real", [False, True], ids=["mock supernovae", "Union3"])
def test_cobayas_likelihoods_give_our_chi2(request, dark_energy, get_model, likelihoods, real):
    if real:
        request.getfixturevalue("published")
    supernovae = (
        gj.datasets.union3()
        if real
        else correlated_supernovae()[np.linspace(0, 119, 22, dtype=int)]
    )
    info = likelihoods(supernovae) | {"theory": interop.cobaya_theory(dark_energy)}
    model = get_model(info | {"params": {"rdrag": None, "H0": None}})
    for latent in (0 * LATENT, LATENT):
        found, derived = model.loglikes(dict(zip(POINT, latent, strict=True)), as_dict=True)
        curve = dark_energy.realise(latent)
        assert derived["H0"] == approx(curve(0.0))
        chi2 = [-2 * value for value in found.values()]
        assert chi2 == approx(our_chi2(curve, derived["rdrag"], supernovae), abs=0.01)


def test_cobayas_chi2_is_that_of_our_own_likelihood(joint_draws, get_model, likelihoods):
    """Both marginalise the zero point, and r_d is set to its best value."""
    info = likelihoods(correlated_supernovae()) | {"theory": interop.cobaya_theory(joint_draws, 1)}
    model = get_model(info | {"params": {"rdrag": gj.cosmology.calibration(joint_draws).r_d}})
    ours = joint_draws.residuals()
    chi2 = -2 * model.loglikes({"latent_0": 0}, return_derived=False)
    assert chi2 == approx([ours["DESI DR2"].chi2, ours["mock supernovae"].chi2], abs=0.01)


def asking(get_model, theory, **requirements):
    model = get_model({"theory": theory, "likelihood": {"one": None}})
    model.add_requirements(requirements)
    return model


def test_the_latents_carry_the_parameters(dark_energy, get_model):
    names = {"H0": "h0", "omegam": "omega_m", "rdrag": "r_d"}
    model = asking(get_model, interop.cobaya_theory(dark_energy), **dict.fromkeys(names))
    assert model.logprior(LATENT) == approx(-LATENT @ LATENT / 2 - 6 * np.log(2 * np.pi))

    def at(latent):
        model.logposterior(latent)
        return model.provider.get_param(names)

    moves = np.array([at(step) for step in np.eye(12)]) - at(np.zeros(12))
    expected = [np.std(dark_energy.parameter_draws[name]) for name in names.values()]
    assert np.linalg.norm(moves, axis=0) == approx(expected, rel=0.1)


def test_a_yaml_file_names_a_saved_result(modulus_fit, get_model, tmp_path):
    result, z = modulus_fit.resample(), np.array([0.1, 0.7, 3.0])
    result.save(tmp_path / "fit.npz")
    options = f"path: '{tmp_path / 'fit.npz'}', omega_m: 0.3, sigma8: 0.8"
    (tmp_path / "run.yaml").write_text(
        f"theory:\n  gamejax.interop.cobaya_provider.Reconstructed: {{{options}}}\n"
        "likelihood:\n  one:\n"
    )
    model = get_model(str(tmp_path / "run.yaml"))
    model.add_requirements({name: {"z": z} for name in ("Hubble", "fsigma8")})
    model.logposterior(POINT)
    universe = Expansion.from_distance_modulus(result.realise(LATENT)).continued(0.3)
    hubble = universe.hubble(z).value
    assert_allclose(model.provider.get_Hubble(z, units="1/Mpc"), hubble / C, rtol=1e-4)
    assert model.provider.get_Hubble(0.1).shape == (1,)
    assert_allclose(model.provider.get_fsigma8(z), universe.f_sigma8(z, 0.3, 0.8).value, rtol=1e-4)


def test_cobaya_is_told_what_is_missing(fit, draws, get_model):
    with pytest.raises(gj.InputError, match="no draws"):
        asking(get_model, interop.cobaya_theory(fit))
    with pytest.raises(gj.InputError, match="omega_m continues"):
        asking(get_model, interop.cobaya_theory(draws), Hubble={"z": [2.33]})
    with pytest.raises(gj.InputError, match="option sigma8"):
        asking(get_model, interop.cobaya_theory(draws, omega_m=0.3), fsigma8={"z": [0.5]})


def test_getdist_has_the_range_of_all_that_is_bounded(dark_energy, draws, getdist):
    def ranges(result, **options):
        samples = interop.to_getdist(result, **options)
        names = samples.getParamNames().list()
        return {n: (samples.ranges.getLower(n), samples.ranges.getUpper(n)) for n in names}

    found = ranges(dark_energy, w=0, dark_energy_density=1, f=1, slope=1)
    assert found.pop("omega_m") == (0, 1)
    assert found.pop("w_0") == found.pop("slope_1") == (None, None)
    assert set(found.values()) == {(0, None)}

    # This density may be negative, and so may the draws of a wide Gaussian prior.
    found = ranges(draws, omega_m=gj.cosmology.Prior(0.2, 0.1), dark_energy_density=0.1)
    assert found == {"omega_m": (None, 1), "dark_energy_density_0p1": (None, None)}


def test_getdists_densities_of_fitted_errors_stop_at_zero(posterior, getdist):
    generator = np.random.default_rng(0)
    errors = {
        "bao_scatter": np.abs(generator.standard_normal(len(posterior))),
        "error_scale": generator.exponential(size=len(posterior)),
        "bao_outlier_share": generator.uniform(size=len(posterior)),
    }
    samples = interop.to_getdist(eqx.tree_at(lambda p: p.method.errors.draws, posterior, errors))
    assert [samples.get1DDensity(name).x.min() for name in errors] == [0, 0, 0]
    assert [samples.ranges.getUpper(name) for name in errors] == [None, None, 1]


def test_automatic_latents_keep_the_width_of_the_bands(dark_energy, get_model):
    z = np.linspace(0.01, 2.3, 40)
    step = 1e-4
    theory = interop.cobaya_theory(dark_energy, "auto")
    model = asking(get_model, theory, Hubble={"z": np.r_[z - step, z + step]})
    count = model.prior.d()

    def hubble_and_slope(latent):
        model.logposterior(latent)
        below, above = (model.provider.get_Hubble(each) for each in (z - step, z + step))
        return np.r_[(above + below) / 2, (above - below) / (2 * step)]

    moves = [hubble_and_slope(each) - hubble_and_slope(np.zeros(count)) for each in np.eye(count)]
    widths = np.hstack([np.std(dark_energy.draws(z, order), axis=0) for order in (0, 1)])
    assert np.linalg.norm(moves, axis=0) == approx(widths, rel=0.06)


def test_the_count_of_latents_is_the_fewest_that_keep_the_width(posterior, get_model, caplog):
    count = asking(get_model, interop.cobaya_theory(posterior, "auto")).prior.d()
    z = np.linspace(*posterior.x_range, 128)
    slopes = np.array([posterior.realise(each)(z, 1) for each in np.eye(count)])
    moves = slopes - np.asarray(posterior(z, 1))
    sigma = np.std(np.asarray(posterior.draws(z, 1)), axis=0, ddof=1)
    kept = np.sqrt(np.cumsum(moves**2, axis=0)) / sigma
    assert kept[-2].min() < 0.95 <= kept[-1].min()

    asking(get_model, interop.cobaya_theory(posterior, count - 1))
    assert f"{count - 1} latents keep at least {kept[-2].min():.0%}" in caplog.text


def test_only_a_posterior_has_more_than_twelve_latents(posterior, draws, get_model):
    latents = Latents(posterior)
    z = np.linspace(*posterior.x_range, 9)
    members = np.asarray(posterior.realise(np.zeros(12)).members(z, 1))
    modes = [
        posterior.realise(each).weights - posterior.realise(0 * each).weights for each in np.eye(12)
    ]
    moves = np.vstack([modes, latents.further_modes]) @ members
    assert_allclose(
        moves.T @ moves, np.cov(np.asarray(posterior.draws(z, 1)).T), atol=0.01 * moves.std() ** 2
    )
    with pytest.raises(gj.InputError, match="limit of 12"):
        asking(get_model, interop.cobaya_theory(draws, 13))


@pytest.fixture
def run_chain(tmp_path):
    """Run or resume one chain of a result, and give its rows."""
    cobaya = pytest.importorskip("cobaya")

    def run(result, samples, likelihood=None, **options):
        info = {
            "theory": interop.cobaya_theory(result, 2),
            "likelihood": likelihood or {"one": None},
            "params": {"H0": None},
            "sampler": {"mcmc": {"max_samples": samples, "seed": 1, "measure_speeds": False}},
        }
        cobaya.run(info, output=str(tmp_path / "chain"), **options)
        return np.loadtxt(tmp_path / "chain.1.txt")

    return run


def test_a_chain_resumes_only_on_the_same_content(posterior, draws, run_chain, tmp_path):
    import cobaya

    path = tmp_path / "fit.npz"
    posterior.save(path)
    first = run_chain(path, 5)
    draws.save(path)
    with pytest.raises(gj.InputError, match="began with another result"):
        run_chain(path, 10, resume=True)
    with pytest.raises(gj.InputError, match="began with another result"):
        cobaya.run(str(tmp_path / "chain.updated.yaml"), resume=True)

    posterior.save(path)
    resumed = run_chain(path, 10, resume=True)
    assert len(resumed) == 10
    assert_allclose(resumed[:5], first)
    draws.save(path)
    assert len(run_chain(path, 3, force=True)) == 3


def test_a_chain_without_a_fingerprint_resumes(posterior, run_chain, tmp_path):
    posterior.save(tmp_path / "fit.npz")
    run_chain(tmp_path / "fit.npz", 5)
    saved = tmp_path / "chain.updated.yaml"
    text, count = re.subn(r"sha256-\w+", "null", saved.read_text())
    assert count == 1
    saved.write_text(text)
    assert len(run_chain(tmp_path / "fit.npz", 10, resume=True)) == 10


# With a function among its options, Cobaya pickles them too.
@pytest.mark.parametrize("likelihood", [None, {"own": lambda latent_0: -(latent_0**2)}])
def test_a_chain_resumes_with_the_same_result_in_memory(posterior, run_chain, tmp_path, likelihood):
    run_chain(posterior, 5, likelihood)
    other = posterior.with_data(posterior.data.y + 1)
    with pytest.raises(gj.InputError, match="began with another result"):
        run_chain(other, 10, likelihood, resume=True)
    posterior.save(tmp_path / "fit.npz")
    assert len(run_chain(gj.load(tmp_path / "fit.npz"), 10, likelihood, resume=True)) == 10


def test_a_fingerprint_survives_saving(posterior, draws, dark_energy, joint_draws, tmp_path):
    results = [posterior, draws, dark_energy, joint_draws]
    for result in results:
        result.save(tmp_path / "fit.npz")
        assert compute_fingerprint(gj.load(tmp_path / "fit.npz")) == compute_fingerprint(result)
    assert len(set(map(compute_fingerprint, results))) == len(results)
