"""`infer_batch`, against single calls of `infer`."""

import os
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from astropy import units
from helpers import correlated_supernovae, run_python
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.inference.batch import fitting

X = np.linspace(0, 6, 30)
POINTS = np.linspace(0.2, 5.8, 8)
SIGMA = 0.2
DATA = gj.Dataset(X, np.zeros(30), SIGMA)
ODD = {
    17: np.sin(X) + 0.4 * np.sin(11 * X),
    900: np.sin(X) + 1.5 * (X > 3.3),
    901: np.sin(X) + 1.1 * (X > 2.0),
    1999: 10 * np.sin(X),
}
SHIFTED = 5


def draw_sets(truth, count, sigma=SIGMA):
    return truth + sigma * np.random.default_rng(0).standard_normal((count, len(truth)))


@pytest.fixture(scope="module")
def ys():
    ys = draw_sets(np.sin(X), 2000)
    for index, truth in ODD.items():
        ys[index] += truth - np.sin(X)
    ys[SHIFTED] += 1e4
    return ys


@pytest.fixture(scope="module")
def batch(ys):
    with jax.enable_x64(False):
        return gj.infer_batch(DATA, ys)


def assert_like_a_single_call(batch, index, data, points, orders=(0, 1)):
    """The tolerances are on the RMS over the points, since a single call has its own scatter."""
    single = gj.infer(data)
    for order in orders:
        found, expected = batch[index].band(points, order), single.band(points, order)
        assert np.sqrt(np.mean(((found.value - expected.value) / expected.sigma) ** 2)) < 0.2
        assert np.sqrt(np.mean((found.sigma / expected.sigma - 1) ** 2)) < 0.15
    assert batch.chi2[index] == pytest.approx(single.diagnostics().chi2, rel=0.1)


def assert_like_its_posteriors(batch, sets, points, order, level):
    bands = batch.band(points, order, level)
    for index in sets:
        expected = batch[index].band(points, order, level)
        for name in ("value", "lower", "upper", "sigma"):
            errors = (getattr(bands, name)[index] - getattr(expected, name)) / expected.sigma
            assert_allclose(errors, 0, atol=0.05)


def test_odd_sets_among_thousands_get_chains_of_their_own(batch):
    assert batch.has_own_chains[list(ODD)].all()
    assert not batch.has_own_chains[SHIFTED]
    assert batch.has_own_chains.mean() < 0.01
    assert batch.effective_size[~batch.has_own_chains].min() >= 150


@pytest.mark.parametrize("index", [0, 1, SHIFTED, 17, 1999])
def test_a_set_gets_the_posterior_of_a_single_call(batch, ys, index):
    assert_like_a_single_call(batch, index, gj.Dataset(X, ys[index], SIGMA), POINTS)


def test_the_bands_are_those_of_the_posteriors(batch):
    assert_like_its_posteriors(batch, [0, SHIFTED, 17, 1999], POINTS, order=1, level=0.95)


def test_far_from_the_data_the_bands_are_still_those_of_the_posteriors(batch):
    with pytest.warns(gj.InputWarning, match="outside"):
        band = batch.band(20.0)
    with pytest.warns(gj.InputWarning, match="outside"):
        expected = batch[3].band(20.0)
    assert (band.sigma > 0).all()
    assert band.sigma[3] == pytest.approx(float(expected.sigma), rel=0.02)


def test_the_bands_cover_the_truth_in_either_precision(batch, precision):
    ordinary = np.setdiff1d(range(len(batch)), [*ODD, SHIFTED])
    band = batch.band(POINTS.reshape(2, 4), order=1, level=0.95)
    truth = np.cos(POINTS).reshape(2, 4)
    assert band.value.shape == (2000, 2, 4)
    assert 0.92 < np.mean(((band.lower < truth) & (truth < band.upper))[ordinary]) < 0.995


def test_a_posterior_of_a_batch_can_be_saved(batch, ys, tmp_path):
    batch[-2].save(tmp_path / "fit.npz")
    loaded = gj.load(tmp_path / "fit.npz")
    assert_array_equal(loaded.data.y, ys[-2])
    assert_allclose(loaded(POINTS), batch(POINTS)[-2], atol=2e-3)


def test_sets_in_logarithms_keep_their_derivatives():
    truth = 100 * np.exp(-X)
    data = gj.Dataset(X, truth, 0.02 * truth)
    ys = draw_sets(truth, 40, data.sigma)
    batch = gj.infer_batch(data, ys)
    assert "logarithms: y" in repr(batch[3])
    assert batch.has_own_chains.mean() < 0.2
    assert_like_a_single_call(batch, 3, gj.Dataset(X, ys[3], data.sigma), POINTS)
    for order in (0, 1):
        assert_like_its_posteriors(batch, [3], POINTS, order, level=0.9)


def test_a_covariance_and_an_ansatz(modulus_posterior):
    data = correlated_supernovae()
    ys = np.random.default_rng(0).multivariate_normal(modulus_posterior(data.x), data.cov, 40)
    batch = gj.infer_batch(data, ys)
    points = np.linspace(0.1, data.x.max(), 8)
    assert batch.has_own_chains.mean() < 0.2
    assert_like_a_single_call(
        batch, 3, gj.Dataset(data.x, ys[3], cov=data.cov, about=data.about), points
    )
    assert_like_its_posteriors(batch, [3], points, order=1, level=0.95)


def test_a_batch_resumes_and_runs_on_an_executor(ys, tmp_path, monkeypatch):
    few = ys[20:60]
    expected = gj.infer_batch(DATA, few, workers=1, checkpoint=tmp_path)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(gj.infer_batch(DATA, few, executor=executor).chi2, expected.chi2)
    monkeypatch.setattr(fitting, "sample_with_given_errors", None)
    assert_array_equal(gj.infer_batch(DATA, few, checkpoint=tmp_path)[7](1.0), expected[7](1.0))
    with pytest.raises(gj.InputError, match="its data differ"):
        gj.infer_batch(DATA, few + 1, checkpoint=tmp_path)


def test_infer_many_uses_a_batch_and_loses_nothing_before_a_bad_set(ys, monkeypatch):
    calls, sample = [], fitting.sample_with_given_errors
    monkeypatch.setattr(
        fitting, "sample_with_given_errors", lambda *given: calls.append(1) or sample(*given)
    )
    sets = [
        gj.Dataset(X, y, SIGMA, about=gj.About(name=f"set {i}")) for i, y in enumerate(ys[20:52])
    ]
    other = gj.Dataset(X, ys[0], 2 * SIGMA, about=gj.About(name="other"))
    found = []
    with pytest.raises(gj.InputError):
        found.extend(post.data for post in gj.infer_many([other, *sets, "no data"]))
    assert [data.about.name for data in found] == [data.about.name for data in [other, *sets]]
    assert 1 <= len(calls) < 8


@pytest.mark.parametrize(
    ("data", "ys", "cause"),
    [
        (DATA, np.zeros((30, 4)), "transpose it"),
        (DATA, np.zeros(30), r"shape \(sets, 30\)"),
        (DATA, np.zeros((0, 30)), r"shape \(sets, 30\)"),
        (DATA, np.where(np.eye(2, 30, 3), np.nan, 0), "set 0, row 3"),
        (gj.Dataset(X, X), np.zeros((2, 30)), "no errors.*infer_many"),
        (gj.Dataset(X, X, 1.0, x_sigma=0.1), np.zeros((2, 30)), "errors in x"),
        (DATA, [DATA, DATA], "use infer_many"),
        (DATA, [X, np.ma.masked_equal(X, 0)], "masked in its entry 1"),
        (DATA, [X * units.m], "list of quantities"),
        ([DATA], np.zeros((2, 30)), "takes a Dataset"),
    ],
)
def test_bad_input_is_named(data, ys, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.infer_batch(data, ys)


def test_a_bad_index_or_point_is_named(batch):
    with pytest.raises(IndexError, match="no set 2000"):
        batch[2000]
    with pytest.raises(gj.InputError, match="one whole number"):
        batch[:2]
    with pytest.raises(gj.InputError, match="finite"):
        batch(np.nan)


@pytest.mark.slow
def test_several_devices_share_the_chunks_and_give_the_same_answer(batch, ys, tmp_path):
    np.save(tmp_path / "ys.npy", ys)
    program = """
import numpy as np, gamejax as gj
from gamejax.inference.batch import bands, weighting
used = {}
def note(module, name):
    program = getattr(module, name)
    def noting(*arguments, **settings):
        used.setdefault(name, set()).add(arguments[2].device.id)
        return program(*arguments, **settings)
    setattr(module, name, noting)
note(weighting, "_weigh_chunk")
note(bands, "_summarise_chunk")
batch = gj.infer_batch(gj.Dataset(np.linspace(0, 6, 30), np.zeros(30), 0.2), np.load("ys.npy"))
np.save("sigma.npy", batch.band(1.0).sigma)
assert list(used.values()) == [{0, 1}] * 2, used
"""
    done = run_python("-c", program, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert_allclose(np.load(tmp_path / "sigma.npy"), batch.band(1.0).sigma, rtol=1e-3)
