import json
import random
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
import sympy
from helpers import random_covariance
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from storage.edits import write_edited

import gamejax as gj

VERSION_1 = Path(__file__).parent / "version1"
VERSION_2 = Path(__file__).parent / "version2"
EXPECTED_2 = json.loads((VERSION_2 / "expected.json").read_text())
Z = np.array([0.2, 1.0])


def assert_round_trip(result, path):
    result.save(path)
    loaded = gj.load(path)
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    for a, b in zip(jax.tree.leaves(loaded), jax.tree.leaves(result), strict=True):
        assert_array_equal(a, b)
    assert_array_equal(loaded(Z, order=1), result(Z, order=1))
    return loaded


@pytest.mark.parametrize("name", ["fit", "draws", "modulus_fit", "joint_fit", "joint_draws"])
def test_save_then_load(request, tmp_path, name):
    result = request.getfixturevalue(name)
    loaded = assert_round_trip(result, tmp_path / "no-suffix")
    assert (loaded.setup, loaded.seed) == (result.setup, result.seed)
    if name != "joint_fit":
        assert_array_equal(loaded.band(Z).upper, result.band(Z).upper)


@pytest.mark.parametrize("name", ["posterior", "modulus_posterior", "dark_energy"])
def test_save_then_load_a_posterior(request, tmp_path, name):
    result = request.getfixturevalue(name)
    loaded = assert_round_trip(result, tmp_path / "post.npz")
    assert loaded.diagnostics() == result.diagnostics()
    assert_array_equal(loaded.draws(Z), result.draws(Z))


def test_a_loaded_fit_resamples_as_before(fit, draws, joint_fit, joint_draws, tmp_path):
    for result, expected in ((fit, draws), (joint_fit, joint_draws)):
        assert_array_equal(
            assert_round_trip(result, tmp_path / "fit.npz").resample().draws(Z), expected.draws(Z)
        )


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.booleans(), st.text(max_size=9))
def test_save_then_load_any_combination(tmp_path_factory, seed, correlated, name):
    a, b, c = np.random.default_rng(seed).uniform(0.1, 2, 3)
    errors = {"cov": random_covariance(6, seed)} if correlated else {"sigma": c}
    data = gj.Dataset(np.linspace(0, 2, 6), np.arange(6) * a, about=gj.About(name), **errors)
    members = [f"{a}*x**3/(1 + {b}*x)**2", f"sin({c}*x) + Max(x, {a})", "log(x)"]
    assert_round_trip(gj.combine(members, data), tmp_path_factory.getbasetemp() / "property.npz")


@pytest.mark.parametrize(
    "name", ["single", "combined", "correlated", "resampled", "joint", "joint-resampled"]
)
def test_version_1_files_still_open(name):
    expected = json.loads((VERSION_1 / "expected.json").read_text())[name]
    result = gj.load(VERSION_1 / f"{name}.npz")
    assert_allclose(result(Z, order=1), expected["slope"], rtol=1e-10)
    assert result.diagnostics().chi2 == pytest.approx(expected["chi2"], rel=1e-9)
    assert float(result.expression.diff("x").subs("x", 1)) == pytest.approx(expected["slope"][1])
    if "upper" in expected:
        assert_allclose(result.band(Z).upper, expected["upper"], rtol=1e-10)


@pytest.mark.parametrize("name", EXPECTED_2)
def test_version_2_files_still_open(name, tmp_path):
    expected, result = EXPECTED_2[name], gj.load(VERSION_2 / f"{name}.npz")
    assert_allclose(result(Z, order=1), expected["slope"], rtol=1e-9)
    assert_allclose(result.band(Z).upper, expected["upper"], rtol=1e-8)
    # The stored χ² is the data's alone.
    of_priors = sum(getattr(result, "prior_chi2", {}).values())
    assert result.diagnostics().chi2 - of_priors == pytest.approx(expected["chi2"], rel=1e-7)
    for parameter, numbers in expected.get("parameters", {}).items():
        band = result.parameters[parameter]
        assert_allclose([band.value, band.sigma], numbers, rtol=1e-9, atol=1e-12)
    assert_round_trip(result, tmp_path / "again.npz")


def test_version_2_had_no_dates_and_is_saved_in_the_present_format(tmp_path):
    result = gj.load(VERSION_2 / "posterior.npz")
    assert (result.data.about.x_origin, result.data.about.notes) == ("", ())
    result.save(tmp_path / "again.npz")
    with np.load(tmp_path / "again.npz") as saved:
        header = json.loads(saved["header"].tobytes())
    assert (header["version"], header["data"][0]["x_origin"]) == (3, "")
    header["data"][0]["x_origin"] = "soon"
    tampered(tmp_path / "again.npz", tmp_path / "bad.npz", header)
    with pytest.raises(gj.InputError, match="x_origin is no date"):
        gj.load(tmp_path / "bad.npz")


def test_a_failed_write_leaves_the_earlier_file_whole(fit, draws, tmp_path, monkeypatch):
    path = tmp_path / "fit.npz"
    fit.save(path)
    before = path.read_bytes()

    def full_disk(file, **_):
        file.write(b"half")
        assert path.read_bytes() == before
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(gj.InputError, match="No space left"):
        draws.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def tampered(source, path, header=None, **changes):
    with np.load(source) as saved:
        arrays = dict(saved) | changes
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("single", {"header": {"version": 99}}, "newer"),
        ("single", {"header": {"format": "other"}}, "not a fit"),
        (
            "single",
            {"header": {"setup": {"ansatz": "__import__('os').getpid()"}}},
            "cannot read the formula",
        ),
        ("single", {"header": {"data": 3}}, "corrupt"),
        ("single", {"weights": None}, "corrupt"),
        ("single", {"weights": np.ones(999)}, "wrong shape"),
        ("single", {"lambda": np.array(np.nan)}, "not finite"),
        ("single", {"lambda": np.array(-1.0)}, "negative"),
        ("single", {"header": {"band_degree": 3000}}, "past the limit"),
        ("combined", {"weights": np.array([-1.0, -2.0])}, "corrupt"),
        ("single", {"weights": np.array([print], object)}, "pickled"),
        (
            "combined",
            {"header": {"formulas": {"symbol": "x", "templates": [["eval", ["slot"]]] * 9}}},
            "malformed",
        ),
    ],
)
def test_a_tampered_file_is_refused(tmp_path, name, changes, cause):
    tampered(VERSION_1 / f"{name}.npz", tmp_path / "bad.npz", **changes)
    with pytest.raises(gj.InputError, match=cause):
        gj.load(tmp_path / "bad.npz")


def test_a_cut_or_corrupt_file_is_refused_or_unharmed(tmp_path):
    content, path = (VERSION_1 / "single.npz").read_bytes(), tmp_path / "bad.npz"
    whole, refused = jax.tree.leaves(gj.load(VERSION_1 / "single.npz")), 0
    for at in range(0, len(content), 37):
        path.write_bytes(content[:at])
        with pytest.raises(gj.InputError):
            gj.load(path)
        path.write_bytes(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
        try:
            assert all(map(np.array_equal, jax.tree.leaves(gj.load(path)), whole))
        except gj.InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "plain"), [(r"\theta", "theta"), ("(exit() or x)", "exit_or_x"), ("1 if", "x")]
)
def test_a_variable_comes_back_as_an_identifier(tmp_path, name, plain):
    data = gj.Dataset([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0], sigma=0.1)
    gj.combine([2 * sympy.Symbol(name) + 1], data).save(tmp_path / "fit.npz")
    with pytest.warns(gj.InputWarning, match=f"it is now {plain}"):
        assert gj.load(tmp_path / "fit.npz").expression == 2 * sympy.Symbol(plain) + 1


@pytest.mark.parametrize("name", ["combined", "resampled", "joint-resampled"])
def test_an_edited_file_is_refused_in_words_or_is_a_result(tmp_path, name):
    gj.load(VERSION_1 / f"{name}.npz").save(path := tmp_path / "edited.npz")
    with np.load(path) as saved:
        arrays, generator, refused = dict(saved), random.Random(0), 0
    for _ in range(150):
        edit = write_edited(arrays, path, generator)
        try:
            with warnings.catch_warnings(action="ignore", category=gj.InputWarning):
                result = gj.load(path)
        except gj.InputError:
            refused += 1
            continue
        assert result.weights.sum() == pytest.approx(1), edit
        assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result)), edit
        assert repr(result), edit
    assert 75 < refused < 150
