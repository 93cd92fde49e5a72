import concurrent.futures as futures

import jax
import numpy as np
import pytest
from helpers import correlated_supernovae, random_covariance
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gamejax as gj
from gamejax.inference import fitting

SINE = gj.mocks.from_function(np.sin, np.linspace(0, 6, 30), 0.1)


def assert_follows(post, truth, x):
    """No warning, and the truth within a band that chance would rarely leave."""
    band = post.band(x, level=0.9999)
    assert post.diagnostics().warnings == ()
    assert np.all((np.asarray(band.lower) <= truth(x)) & (truth(x) <= np.asarray(band.upper)))


def assert_same(a, b):
    for one, other in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize(
    ("truth", "x", "sigma"),
    [
        (lambda x: np.exp(-((x - 5) ** 2) / 2), np.linspace(0, 10, 60), 0.05),
        (lambda x: 1 / (1 + 25 * x**2), np.linspace(-1, 1, 60), 0.02),
        (lambda z: 70 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7), np.linspace(0.1, 2, 30), 1e-4),
        (np.sqrt, np.arange(1.0, 6), 0.05),
        (np.cos, np.repeat(np.linspace(0, 3, 10), 3), 0.1),
    ],
    ids=["bump", "Runge", "one part in a million", "five points", "repeated x"],
)
def test_it_follows_a_smooth_curve(truth, x, sigma):
    assert_follows(gj.infer(gj.mocks.from_function(truth, x, sigma)), truth, x)


@pytest.mark.parametrize("scale", [1e43, 1e-26])
def test_origin_and_scale_change_nothing(precision, scale):
    plain = gj.infer(SINE).band(SINE.x, order=1)
    moved = gj.Dataset(SINE.x - 2460000, scale * SINE.y, scale * SINE.sigma)
    band = gj.infer(moved).band(moved.x, order=1)
    assert np.all(np.abs(np.asarray(band.value) / scale - plain.value) < 0.2 * plain.sigma)
    assert_allclose(np.asarray(band.sigma) / scale, plain.sigma, rtol=0.2)


def test_a_power_law_is_taken_in_logarithms():
    x = np.geomspace(1, 1000, 30)
    post = gj.infer(gj.mocks.from_function(lambda x: x**-1.5, x, 0.05 * x**-1.5))
    assert "logarithms: x and y" in repr(post)
    assert_follows(post, lambda x: x**-1.5, x)
    assert_allclose(post(x, order=1), -1.5 * x**-2.5, rtol=0.1)

    # The errors are Gaussian in y, so one point pulls the curve nearly in proportion, either way.
    pulls = np.array([-10, -1, 1, 10])
    moved = [post.with_data(post.data.y + k * post.data.sigma * (x == x[15]))(x)[15] for k in pulls]
    response = (np.array(moved) - post(x)[15]) / pulls
    assert_allclose(response, response[1], rtol=0.25)


def test_many_points_shrink_the_band_as_their_root():
    x = np.linspace(0, 6, 30_000)
    post = gj.infer(gj.mocks.from_function(np.sin, x, 0.1))
    assert_follows(post, np.sin, x[::1000])
    assert post.band(3.0).sigma < 4 * 0.1 / np.sqrt(len(x))
    chi2 = np.sum(((post.data.y - np.interp(x, x[::10], post(x[::10]))) / 0.1) ** 2)
    assert post.diagnostics().chi2 == pytest.approx(chi2, abs=1)


def test_a_shared_error_stays_in_the_value_and_out_of_the_slope():
    shared = gj.Dataset(SINE.x, SINE.y, cov=np.diag(SINE.sigma**2) + 0.5**2)
    post, plain = gj.infer(shared), gj.infer(SINE)
    assert post.band(3.0).sigma == pytest.approx(0.5, rel=0.05)
    assert post.band(3.0, 1).sigma == pytest.approx(float(plain.band(3.0, 1).sigma), rel=0.2)


def test_chi2_uses_the_covariance():
    cov = 0.01 * random_covariance(30)
    data = gj.mocks.from_function(np.sin, SINE.x, cov=cov)
    post = gj.infer(data)
    residuals = data.y - post(data.x)
    assert post.diagnostics().chi2 == pytest.approx(residuals @ np.linalg.solve(cov, residuals))
    assert_follows(post, np.sin, data.x)


def test_a_distance_modulus_follows_hubbles_law(modulus_posterior):
    truth = gj.cosmology.W0WaCDM(70.0, 0.3).distance_modulus
    assert_follows(modulus_posterior, truth, np.r_[1e-3, correlated_supernovae().x])


def test_an_ansatz_fixes_what_it_says():
    post = gj.infer(SINE, ansatz="x*g")
    assert_allclose(post.band(0.0).upper, 0, atol=1e-12)
    assert_follows(post, np.sin, SINE.x[1:])


def test_a_users_family_is_used():
    post = gj.infer(SINE, genes=["atan((t - m)/w); m ~ uniform(0, 1); w ~ loguniform(0.03, 2)"])
    assert_follows(post, np.sin, SINE.x)
    assert any("atan" in str(post.members.expression(i)) for i in range(50))


@pytest.mark.parametrize(("name", "rows"), [("co2_annual.txt", 56), ("rot_ngc2403.dat", 73)])
@pytest.mark.slow
def test_real_tables_need_more_than_ten_genes(shared, name, rows):
    post = gj.infer(gj.read_table(shared / "tables" / name, 0, 1, 2))
    assert post.diagnostics().chi2 < stats.chi2.ppf(0.99, rows)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"data": [1, 2, 3]}, "Dataset"),
        ({"seed": -1}, "seed"),
        ({"genes": "tanh(t)"}, "list of lines"),
        ({"genes": ["1/(t - m); m ~ uniform(0, 1)"]}, r"'1/\(t - m\)' has a pole"),
        ({"genes": ["tan(k*t); k ~ uniform(1, 4)"]}, "has a pole"),
        ({"genes": ["sin(k*t)"]}, "gene family"),
        ({"genes": ["sin(t); k ~ uniform(1, 4)"]}, "does not use k"),
        ({"genes": ["sin(k*t); k ~ normal(1, 4)"]}, "each prior"),
        ({"genes": ["__import__('os').getpid()"]}, "gene family"),
        ({"ansatz": "exp(g)"}, "linear in g"),
        ({"ansatz": "log(x) + g"}, "not finite at x = 0"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.infer(**{"data": SINE} | arguments)


def test_one_seed_gives_one_result_wherever_it_runs():
    from distributed import Client

    expected = gj.infer(SINE, 3)
    assert_same(gj.infer(SINE, 3, workers=1), expected)
    with futures.ThreadPoolExecutor(2) as pool:
        assert_same(gj.infer(SINE, 3, executor=pool), expected)
    with Client(processes=False, dashboard_address=None) as client:
        assert_same(gj.infer(SINE, 3, executor=client), expected)
    assert gj.infer(SINE, 4)(1.0) != expected(1.0)


def test_a_batch_equals_its_single_fits_and_resumes(tmp_path, monkeypatch):
    mocks = [gj.mocks.like(SINE, np.sin, seed) for seed in range(3)]
    batch = list(gj.infer_many(mocks, 5, checkpoint=tmp_path))
    for data, post in zip(mocks, batch, strict=True):
        assert_same(post, gj.infer(data, 5))
    monkeypatch.setattr(fitting, "sample_posterior", None)
    assert_same(list(gj.infer_many(mocks, 5, checkpoint=tmp_path)), batch)
    with pytest.raises(gj.InputError, match="its seed differ"):
        list(gj.infer_many(mocks, 6, checkpoint=tmp_path))
