"""Probes with their own likelihood, against quadrature and scipy in ΛCDM."""

import contextlib
import runpy
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx
from scipy import stats
from scipy.optimize import minimize

import gamejax as gj
from gamejax.cosmology import best_fit, infer_jointly, lcdm_p_value, null_test, reconstruct_jointly

EXAMPLES = Path(__file__).parents[3] / "examples"
LIGHT = 299792.458
DESI = gj.datasets.desi_bao()


def run_example(name, folder, *arguments):
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch, jax.enable_x64(False):
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    pyplot.close("all")
    assert (folder / f"{name}.pdf").exists()
    return names


def compute_expansion(z, omega_m):
    # Photons and two massless neutrinos, at h = 0.68.
    radiation = 7.8e-5
    return np.sqrt(1 + omega_m * ((1 + z) ** 3 - 1) + radiation * ((1 + z) ** 4 - 1))


def compute_distance(z, omega_m):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    return z / 2 * (1 / compute_expansion(np.outer(z, nodes + 1) / 2, omega_m) @ weights)


def compute_desi_log_likelihood(omega_m, h0_r_d):
    transverse = compute_distance(DESI.x, omega_m)
    radial = 1 / compute_expansion(DESI.x, omega_m)
    of_kind = {"D_M": transverse, "D_H": radial, "D_V": np.cbrt(DESI.x * transverse**2 * radial)}
    shape = np.array([of_kind[kind][row] for row, kind in enumerate(DESI.about.quantities)])
    predicted = np.multiply.outer(LIGHT / h0_r_d, shape)
    return stats.multivariate_normal(DESI.y, DESI.cov).logpdf(predicted)


def compute_vague_log_prior(value, median):
    return stats.lognorm(1, scale=median).logpdf(value)


@pytest.fixture(scope="module")
def lens(tmp_path_factory):
    return run_example("lens", tmp_path_factory.mktemp("lens"))


def test_the_lens_agrees_with_quadrature(lens):
    post = lens["post"]
    matter = np.linspace(0.25, 0.35, 41)
    h0 = np.linspace(45, 90, 451)
    product = np.linspace(9700, 10600, 61)
    density = np.zeros(len(h0))
    for omega_m in matter:
        near, far = compute_distance(np.array([0.6304, 1.394]), omega_m)
        distance = LIGHT / h0 * near * far / (far - near)
        of_lens = stats.lognorm(0.2282, 4000, np.exp(7.053)).pdf(distance)
        r_d = product[None] / h0[:, None]
        of_ruler = np.exp(compute_vague_log_prior(r_d, 147)) / h0[:, None]
        of_bao = of_ruler @ np.exp(compute_desi_log_likelihood(omega_m, product))
        priors = compute_vague_log_prior(omega_m, 0.3) + compute_vague_log_prior(h0, 70)
        density += of_lens * of_bao * np.exp(priors)
    cell = np.prod([axis[1] - axis[0] for axis in (matter, h0, product)])
    assert post.log_evidence.value == approx(np.log(density.sum() * cell), abs=0.05)

    levels = [0.025, 0.16, 0.5, 0.84, 0.975]
    expected = np.interp(levels, (np.cumsum(density) - density / 2) / density.sum(), h0)
    found = np.quantile(post.parameter_draws["h0"], levels)
    # Three sampling errors of the outer quantiles. The tail to low H₀ is longer by 1.7.
    assert found == approx(expected, abs=0.5)


def test_its_chi2_is_the_deviance(lens):
    part = lens["post"].residuals()["B1608+656"]
    density = stats.lognorm(0.2282, 4000, np.exp(7.053))
    deviance = 2 * (density.logpdf(part.data.y) - density.logpdf(part.data.y - part.residuals))
    assert part.chi2 == approx(deviance[0])
    assert lens["post"].diagnostics().warnings == ()


@pytest.mark.parametrize(
    "use",
    [
        best_fit,
        null_test,
        lcdm_p_value,
        lambda post: post.with_data(np.ones(14)),
        lambda post: gj.infer_batch(post, np.ones((2, 14))),
        lambda post: reconstruct_jointly(bao=DESI, probes=post.joint.probes[1:], h0=70),
    ],
)
def test_what_needs_gaussian_errors_refuses(lens, use):
    with pytest.raises(gj.InputError, match=r"Gaussian errors .* B1608\+656 has a likelihood of"):
        use(lens["post"])


def test_mistakes_are_named(lens):
    kind = lens["Lens"]
    anchor = gj.About(anchor=True)
    with pytest.raises(gj.InputError, match=r"About\(anchor=True\)"):
        gj.Dataset([0.6], [5000.0], 270.0)
    with pytest.raises(gj.InputError, match="too few points: 1"):
        gj.infer(lens["lens"].data)
    with pytest.raises(gj.InputError, match="need a sigma"):
        infer_jointly(bao=DESI, probes=[kind(gj.Dataset([0.6], [5000.0], about=anchor))])
    with pytest.raises(gj.InputError, match="have a covariance"):
        infer_jointly(bao=DESI, probes=[kind(gj.Dataset([0.6], [5e3], cov=[[1.0]], about=anchor))])
    with pytest.raises(gj.InputError, match=r"not 'B1608\+656'"):
        infer_jointly(bao=DESI, probes=[lens["lens"]], noise={"B1608+656": "scatter"})

    class InNumpy(kind):
        def log_likelihood(self, predicted):
            return np.log(predicted)

    with pytest.raises(gj.InputError, match="cannot trace a method of InNumpy"):
        infer_jointly(bao=DESI, probes=[InNumpy(lens["lens"].data)])


@pytest.mark.slow
def test_a_gaussian_anchor_has_a_best_fit_and_no_fitted_errors():
    anchor = gj.About("one", anchor=True)
    one = gj.Dataset([0.3], [81.0], 3.0, about=anchor)
    with pytest.raises(gj.InputError, match="not 'one'"):
        infer_jointly(one, bao=DESI, noise={"one": "scatter"})
    with pytest.raises(gj.InputError, match="errors of one are missing"):
        infer_jointly(gj.Dataset([0.3], [81.0], about=anchor), bao=DESI)
    best = best_fit(infer_jointly(one, bao=DESI, curve="lcdm")).parameters
    assert best["h0"] == approx(81 / compute_expansion(0.3, best["omega_m"]), rel=1e-3)


def fit_quasars_by_scipy(z, uv, uv_sigma, x_ray, x_ray_sigma):
    """The peak of the posterior and its Gaussian errors: slope, intercept, scatter and Ωm."""

    def compute_cost(values):
        slope, intercept, scatter, omega_m, h0_r_d = values
        log_distance = np.log10((1 + z) * compute_distance(z, omega_m))
        mean = intercept + slope * (uv + 27.5) + 2 * (slope - 1) * log_distance
        sigma = np.sqrt(x_ray_sigma**2 + (slope * uv_sigma) ** 2 + scatter**2)
        of_data = stats.norm.logpdf(x_ray, mean, sigma).sum()
        of_data += compute_desi_log_likelihood(omega_m, h0_r_d)
        priors = stats.norm.logpdf([slope, intercept], [0.6, -31.5], [0.3, 2]).sum()
        priors += compute_vague_log_prior([omega_m, h0_r_d], [0.3, 1e4]).sum()
        return -(of_data + priors)

    start = np.array([0.6, -31.2, 0.2, 0.3, 10150])
    units = np.array([0.01, 0.01, 0.005, 0.01, 70])
    best = start + units * minimize(lambda x: compute_cost(start + units * x), np.zeros(5)).x
    steps = np.diag(units / 10)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    differences = [
        [sum(i * j * compute_cost(best + i * a + j * b) for i, j in signs) / 4 for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(differences))) * units / 10
    return best[:4], errors[:4]


def check_quasars(post, columns):
    best, errors = fit_quasars_by_scipy(*columns)
    bands = [post.parameters[name] for name in ("slope", "intercept", "scatter", "omega_m")]
    np.testing.assert_allclose(([band.value for band in bands] - best) / errors, 0, atol=0.2)
    np.testing.assert_allclose([band.sigma for band in bands], errors, rtol=0.1)


@pytest.fixture(scope="module")
def mock_quasars(tmp_path_factory):
    """The example, on a table with a slope of 0.6 and a scatter of 0.15."""
    generator = np.random.default_rng(0)
    count = 400
    z = generator.uniform(0.3, 4, count)
    uv = generator.normal(-27.5, 1, count)
    uv_sigma = generator.uniform(0.05, 0.2, count)
    x_ray_sigma = generator.uniform(0.02, 0.1, count)
    x_ray = -31.2 + 0.6 * (uv + 27.5) - 0.8 * np.log10((1 + z) * compute_distance(z, 0.3))
    x_ray = generator.normal(x_ray, np.hypot(0.15, x_ray_sigma))
    columns = (z, generator.normal(uv, uv_sigma), uv_sigma, x_ray, x_ray_sigma)
    folder = tmp_path_factory.mktemp("quasars")
    np.savetxt(folder / "mock.txt", np.transpose(columns), header="z logFUV e_logFUV logFX e_logFX")
    return run_example("quasars", folder, "mock.txt"), columns


def test_a_known_slope_and_scatter_are_found(mock_quasars):
    names, columns = mock_quasars
    post = names["post"]
    check_quasars(post, columns)
    for name, truth in (("slope", 0.6), ("scatter", 0.15)):
        band = post.parameters[name]
        assert band.value == approx(truth, abs=3 * band.sigma)
    part = post.residuals()["quasars"]
    slope, scatter = (post.parameters[name].value for name in ("slope", "scatter"))
    sigma = np.sqrt(columns[4] ** 2 + (slope * columns[2]) ** 2 + scatter**2)
    assert part.chi2 == approx(np.sum((part.residuals / sigma) ** 2))
    drawn = gj.plots.probe_residuals(post).axes[-1].lines[0].get_ydata()
    pyplot.close("all")
    assert drawn @ drawn == approx(part.chi2)


def test_bounded_parameters_and_single_rows_are_saved(mock_quasars, lens, tmp_path):
    for names, kind in ((mock_quasars[0], "Quasars"), (lens, "Lens")):
        post = names["post"]
        post.save(tmp_path / "fit.npz")
        loaded = gj.load(tmp_path / "fit.npz", probes=[names[kind]])
        assert loaded.diagnostics().chi2 == approx(post.diagnostics().chi2)
        assert loaded.joint.given_parameters.get("scatter") in (None, gj.Prior.between(0, 1))
        assert gj.load(tmp_path / "fit.npz").parameters.keys() == post.parameters.keys()


@pytest.mark.slow
def test_the_published_quasars_agree_with_scipy(shared, tmp_path):
    names = run_example("quasars", tmp_path, shared / "data/calibrated/quasars_lusso2020.txt")
    columns = [names["table"][name] for name in ("z", "logFUV", "e_logFUV", "logFX", "e_logFX")]
    check_quasars(names["post"], columns)


class HeavyTails(gj.cosmology.Probe):
    """H(z) with Student's errors, whose width is a parameter."""

    width: float = gj.Prior.positive(3.0, 3.0)
    parameter_names = ("width",)
    scale_names = ("h0",)

    def predict(self, background):
        return background.h0 * background.expansion

    def log_likelihood(self, predicted):
        return jax.scipy.stats.t.logpdf(jnp.asarray(self.data.y), 3, predicted, self.width)


@pytest.mark.slow
def test_a_free_curve_takes_a_likelihood_with_a_parameter():
    z = np.linspace(0.05, 2, 200)
    noise = 2 * np.random.default_rng(0).standard_t(3, len(z))
    data = gj.Dataset(z, 70 * compute_expansion(z, 0.3) + noise, sigma=5.0)
    post = infer_jointly(probes=[HeavyTails(data)])
    *_, width = stats.t.fit(noise, fdf=3, floc=0)
    assert post.parameters["width"].value == approx(width, abs=post.parameters["width"].sigma / 2)
    band = post.band(1.0)
    assert abs(band.value - 70 * compute_expansion(1.0, 0.3)) < 3 * band.sigma
    assert post.response(0.5) > 0.5
    assert len(gj.plots.reconstruction(post).axes) == 5
    pyplot.close("all")


def test_the_examples_are_short():
    for name in ("lens", "quasars"):
        assert len((EXAMPLES / f"{name}.py").read_text("utf-8").splitlines()) < 40
