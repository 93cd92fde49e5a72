"""The likelihood of `infer_jointly`, against CAMB and against fits made by scipy."""

import json

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from helpers import approx, correlated_supernovae
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import curve_fit, minimize
from scipy.stats import multivariate_normal

import gamejax as gj
from gamejax.cosmology.analysis.best_fits import fit_forward_model
from gamejax.cosmology.background.contents import Contents
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.joint_model import JointModel
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.predictions import predict_probes
from gamejax.cosmology.probes.cmb import recombination
from gamejax.datasets import cmb_prior, desi_bao, growth
from gamejax.inference.model.forward import build_forward


def likelihood_of(parameters=(), **data):
    return JointLikelihood(
        gather_probes(data.items(), (), ()), {"omega_k": 0.0, **dict(parameters)}
    )


def predicted(parameters, w0, wa, **data):
    likelihood = likelihood_of(parameters, **data)
    model = JointModel(likelihood, CurveKind.DARK_ENERGY)
    z = model.curve.z
    g = 3 * (1 + w0 + wa) * np.log1p(z) - 3 * wa * z / (1 + z)
    return predict_probes(likelihood, z, *model.compute_history(g, np.zeros(0)))


@pytest.mark.parametrize(
    ("h", "omega_b", "omega_bc", "omega_k", "w0", "wa"),
    [
        (0.68, 0.0222, 0.142, 0, -1, 0),
        (0.65, 0.0226, 0.139, 0, -0.6, -1.3),
        (0.72, 0.0218, 0.145, 0.02, -1.1, 0.2),
    ],
)
def test_the_scales_and_growth_match_camb(h, omega_b, omega_bc, omega_k, w0, wa):
    camb, rows = pytest.importorskip("camb"), growth()
    densities = {"ombh2": omega_b, "omch2": omega_bc - omega_b, "omk": omega_k}
    dark = {"w": w0, "wa": wa, "dark_energy_model": "ppf"}
    power = {"redshifts": [*rows.x[::-1], 0], "WantTransfer": True, "WantCls": False}
    theirs = camb.get_results(camb.set_params(H0=100 * h, **densities, **dark, **power))
    derived, bao = theirs.get_derived_params(), desi_bao()
    parameters = {"h0": 100 * h, "omega_b": omega_b, "omega_m": (omega_bc + 6.449e-4) / h**2}
    parameters |= {"omega_k": omega_k, "sigma8": theirs.get_sigma8_0()}
    distances, cmb, f_sigma8 = predicted(parameters, w0, wa, bao=bao, cmb=cmb_prior(), growth=rows)
    assert_allclose(cmb, [derived["thetastar"] / 100, omega_b, omega_bc], rtol=2e-5)
    assert recombination(omega_b, omega_bc).r_d == approx(derived["rdrag"], rel=2e-5)
    across = np.array(bao.about.quantities) == "D_M"
    expected = (1 + bao.x) * theirs.angular_diameter_distance(bao.x) / derived["rdrag"]
    assert_allclose(distances[across], expected[across], rtol=2e-5)
    assert_allclose(f_sigma8, theirs.get_fsigma8()[-2::-1], rtol=5e-3)


def test_the_likelihood_is_a_normalised_density_even_where_it_is_compressed():
    truth = FlatLambdaCDM(H0=70, Om0=0.3)
    supernovae = correlated_supernovae()
    chronometers = gj.datasets.cosmic_chronometers()
    likelihood = likelihood_of({"h0": 70.0}, supernovae=supernovae, chronometers=chronometers)
    model = JointModel(likelihood, CurveKind.HUBBLE)
    forward = build_forward(model)
    zero_point = {"supernova_zero_point": 25 + 5 * np.log10(truth.hubble_distance.value)}
    latents = model.compute_latents(zero_point, 1)[0]
    features = forward.features((np.log(truth.efunc(model.curve.z)),), latents)
    assert len(features) < len(supernovae)

    expected = 0
    for data, predict in ((supernovae, truth.distmod), (chronometers, truth.H)):
        cov = np.diag(data.sigma**2) if data.cov is None else data.cov
        expected += multivariate_normal(predict(data.x).value, cov).logpdf(data.y)
    assert forward.log_likelihood(features) == approx(expected, abs=1e-5)


def test_the_scales_match_the_grid_of_camb(shared):
    grid = np.loadtxt(shared / "reference/camb_grid_2.0.5.csv", delimiter=",", skiprows=1)
    assert_allclose([recombination(*row[:2]) for row in grid], grid[:, 2:5], rtol=2e-5)


def assert_fits(supernovae, lcdm, chi2, w0wacdm, gain):
    likelihood = likelihood_of(supernovae=supernovae, bao=desi_bao(), cmb=cmb_prior())
    plain, evolving = (fit_forward_model(likelihood, each, True) for each in (False, True))
    totals = [sum(part.chi2 for part in fit.residuals.values()) for fit in (plain, evolving)]
    assert (totals[0], totals[1] - totals[0]) == approx([chi2, gain], abs=0.02)
    assert plain.model.omega_m == approx(lcdm, abs=2e-4)
    best = evolving.model
    assert [best.h0 / 100, best.omega_m, best.w0, best.wa] == approx(w0wacdm, abs=2e-3)


def test_desi_and_the_cmb_give_desis_gain():
    assert_fits(None, 0.3005, 15.147, [0.637, 0.351, -0.445, -1.644], -8.01)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("pantheon_plus", (), (0.3017, 1226.982, [0.6760, 0.3098, -0.867, -0.479], -5.92)),
        ("pantheon_plus", (0.01, True), (0.3019, 1420.943, [0.675, 0.3109, -0.853, -0.522], -7.57)),
        ("union3", (), (0.3018, 43.581, [0.6595, 0.3266, -0.686, -0.993], -13.79)),
        ("des_dovekie", (), (0.3024, 1650.264, [0.6733, 0.3130, -0.821, -0.642], -10.78)),
    ],
)
def test_each_supernova_set_gives_its_reference_fit(published, name, arguments, expected):
    assert_fits(getattr(gj.datasets, name)(*arguments), *expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sdss-dr16", [0.218, 0.884, 5.203]),
        ("desi-dr1-shapefit", [0.255, 0.830, 3.377]),
        ("gold2018", [0.2565, 0.8002, 12.238]),
    ],
)
def test_each_growth_set_gives_its_reference_fit(name, expected):
    best = gj.cosmology.best_fit(growth(name))
    assert [best.model.omega_m, best.parameters["sigma8"], best.chi2] == approx(expected, abs=1e-3)


def test_a_growth_index_of_six_elevenths_is_nearly_general_relativity():
    parameters = {"h0": 68.0, "omega_m": 0.3, "sigma8": 0.8}
    plain, by_index, slower = (
        predicted(parameters | gamma, -1, 0, growth=growth())[0]
        for gamma in ({}, {"gamma": 6 / 11}, {"gamma": 0.7})
    )
    assert_allclose(by_index, plain, rtol=0.01)
    assert slower[0] / by_index[0] == approx((0.3 * 1.15**3 / 1.156) ** (0.7 - 6 / 11), rel=0.02)


def test_the_bundled_tables_are_the_published_ones(shared):
    saved = json.loads((shared / "data/cmb/desi_dr2_prior.json").read_text())
    assert_allclose(cmb_prior().y, saved["mean"], rtol=1e-15)
    assert_allclose(cmb_prior().cov, saved["covariance"], rtol=1e-15)
    for name, file in {"sdss-dr16": "sdss_dr16_fsigma8", "gold2018": "gold2018"}.items():
        cov = np.loadtxt(shared / f"data/growth/{file}_cov.csv", delimiter=",")
        assert_allclose(growth(name).cov, cov, rtol=1e-5)


def test_cut_rows_keep_their_fiducial_cosmology():
    assert growth("gold2018")[1:4].about.fiducial_omega_m == (0.3, 0.266, 0.3)


def test_the_errors_of_w0_and_wa_are_scipys():
    data = gj.mocks.hubble(z=np.linspace(0, 2, 30), sigma=0.5)
    given = {"omega_k": np.float64(0), "omega_m": np.float64(0.315)}
    likelihood = JointLikelihood(gather_probes([("chronometers", data)], (), ()), given)

    def hubble(z, h0, w0, wa):
        density = (1 + z) ** (3 * (1 + w0 + wa)) * np.exp(-3 * wa * z / (1 + z))
        return h0 * np.sqrt(0.315 * (1 + z) ** 3 + 0.685 * density)

    _, cov = curve_fit(hubble, data.x, data.y, (70, -1, 0), data.sigma, absolute_sigma=True)
    errors = fit_forward_model(likelihood, evolving=True, radiation=False).errors
    assert [errors["w0"], errors["wa"]] == approx(np.sqrt(np.diag(cov))[1:], rel=1e-3)


def test_degenerate_supernovae_get_the_intervals_of_scipys_profile():
    """With Ωm free and w0waCDM near a constant w, the curvature alone is far too wide."""
    z = np.geomspace(0.02, 1.5, 30)
    grid = np.linspace(0, 1.5, 1500)
    sigma = 0.02

    def modulus(omega_m, w0, wa):
        density = (1 + grid) ** (3 * (1 + w0 + wa)) * np.exp(-3 * wa * grid / (1 + grid))
        expansion = np.sqrt(omega_m * (1 + grid) ** 3 + (1 - omega_m) * density)
        distance = cumulative_trapezoid(1 / expansion, grid, initial=0)
        return 43 + 5 * np.log10((1 + z) * np.interp(z, grid, distance))

    truth = (0.15, -0.8, 0.75)
    y = modulus(*truth)

    def room(parameters):
        residuals = (y - modulus(*parameters)) / sigma
        return 1 - np.sum((residuals - residuals.mean()) ** 2)

    def farthest(index, side):
        ends = [
            minimize(
                lambda p: -side * p[index],
                start,
                method="SLSQP",
                bounds=[(0, 0.9), (-3, 0), (-20, 3)],
                constraints={"type": "ineq", "fun": room},
            ).x
            for start in (truth, (0.05, -0.7, 0.6), (0.4, -1, -1))
        ]
        return side * max(side * end[index] for end in ends if room(end) > -1e-3)

    data = gj.Dataset(z, y, np.full(len(z), sigma))
    best = fit_forward_model(likelihood_of(supernovae=data), evolving=True, radiation=False)
    for index, name in ((1, "w0"), (2, "wa")):
        expected = [farthest(index, -1), farthest(index, 1)]
        assert best.intervals[name] == approx(expected, abs=0.02)
        assert best.errors[name] == approx(np.ptp(expected) / 2, abs=0.02)


def test_a_signed_density_is_one_plus_the_rise():
    z, rise = np.array([0.0, 1.0, 2.0]), np.array([0.0, -0.5, -1.5])
    found = CurveKind.SIGNED_DARK_ENERGY.expansion(z, rise, Contents(0.3, 0.0, None))
    assert_allclose(found**2, 0.3 * (1 + z) ** 3 + 0.7 * np.array([1, 0.5, -0.5]))
