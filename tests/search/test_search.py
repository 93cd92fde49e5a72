import dataclasses

import numpy as np
import pytest
import sympy
from helpers import QUICK, X
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.search import search

SMALL = gj.Setup(grammars=[["poly", "exp"]], seeds=6, population=40, generations=300)


def chi2_of_text(expression, data):
    model = sympy.lambdify(X, sympy.sympify(str(expression)))(data.x)
    cov = np.diag(data.sigma**2) if data.cov is None else data.cov
    return (model - data.y) @ np.linalg.solve(cov, model - data.y)


@pytest.mark.parametrize("seed", range(5))
def test_as_good_as_the_authors_at_full_size(chronometers, seed):
    assert np.median(gj.reconstruct(chronometers, gj.presets.HUBBLE, seed).chi2) <= 11.40


def test_the_history_ends_at_the_winner(fit):
    assert fit.history.shape == (QUICK.runs, QUICK.generations)
    assert_allclose(fit.history[:, -1], fit.chi2, rtol=1e-9)
    assert (fit.history[:, 0] > fit.history[:, -1]).all()


def test_the_printed_formula_gives_the_stored_chi2(fit, modulus_fit):
    for result in (fit, modulus_fit):
        found = [chi2_of_text(expression, result.data) for expression in result.expressions[::4]]
        assert_allclose(found, result.chi2[::4], rtol=1e-8)
    assert chi2_of_text(fit.expression, fit.data) == pytest.approx(fit.diagnostics().chi2)


def test_one_seed_gives_one_result(fit, chronometers):
    assert_array_equal(gj.reconstruct(chronometers, QUICK).history, fit.history)
    assert len(set(fit.chi2) | set(gj.reconstruct(chronometers, QUICK, 1).chi2)) == 2 * QUICK.runs


def test_a_shorter_search_is_the_start_of_a_longer(fit, chronometers):
    shorter = gj.reconstruct(chronometers, dataclasses.replace(QUICK, generations=77))
    assert_allclose(shorter.history, fit.history[:, :77], rtol=1e-12)


def test_a_new_seed_or_new_data_traces_nothing(chronometers, compilations):
    gj.reconstruct(chronometers, QUICK).band(chronometers.x)
    other = gj.Dataset(chronometers.x * 1.1, chronometers.y + 3, chronometers.sigma)
    compilations.clear()
    gj.reconstruct(other, QUICK, seed=5).band(other.x)
    assert compilations == []


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_the_best_is_never_lost_at_any_rate(chronometers, rate):
    setup = dataclasses.replace(SMALL, selection_rate=rate, mutation_rate=[0.9, 1.0], genes=1)
    result = gj.reconstruct(chronometers, setup)
    assert len(result.chi2) == 12
    assert_allclose(result.history.min(axis=1), result.chi2, rtol=1e-9)


def test_a_users_basis_and_ansatz():
    x = np.linspace(0, 2, 24)
    # Enough runs that the best converges whichever way this CPU rounds.
    setup = gj.Setup([["sin(3*u)"]], 30, 40, 3000, ansatz="x**2 + g", offset=None)
    result = gj.reconstruct(gj.Dataset(x, x**2 + 0.5 * np.sin(3 * x), 0.05), setup)
    assert result.best.expression.has(sympy.sin, X**2)
    assert_allclose(result(x), x**2 + 0.5 * np.sin(3 * x), atol=0.05)


@pytest.mark.parametrize("offset", ["multiplicative", "additive", None])
def test_any_scale_of_x_and_y(offset):
    t = np.linspace(0, 2, 24)
    setup = dataclasses.replace(gj.presets.TEST_FUNCTION, seeds=10, generations=1000, offset=offset)
    # The first two differ by powers of two, so even their rounding is the same.
    scales = [(0, 2.0**30, 2.0**-86), (0, 2.0**-24, 2.0**40), (1e6, 0.5, 1e8), (-40, 30, 1)]
    bands = []
    for origin, unit, size in scales:
        data = gj.Dataset(origin + unit * t, size * (1 + t - 0.3 * t**2), size * 0.02)
        result = gj.reconstruct(data, setup, weighting="steady")
        assert result.diagnostics().chi2 < len(data)
        assert result(data.x[8], 1) * unit / size == pytest.approx(1 - 0.6 * t[8], abs=0.1)
        best = result.expressions[result.chi2.argmin()]
        assert chi2_of_text(best, data) == pytest.approx(result.chi2.min(), abs=1e-3)
        bands.append(result.band(data.x).sigma / size)
    assert_allclose(bands[0], bands[1], rtol=1e-6)


def test_float32_winners_are_scored_in_float64(chronometers):
    result = gj.reconstruct(chronometers, dataclasses.replace(QUICK, precision="float32"))
    assert chi2_of_text(result.expressions[0], chronometers) == pytest.approx(
        result.chi2[0], rel=1e-9
    )
    assert_allclose(result.history[:, -1], result.chi2, rtol=1e-3)
    assert np.median(result.chi2) < 12


def test_no_finite_candidate():
    setup = dataclasses.replace(SMALL, ansatz="log(x) + g", generations=5)
    with pytest.raises(gj.InputError, match="no candidate is finite"):
        gj.reconstruct(gj.Dataset([0, 1, 2], [1, 2, 3], 1), setup)


def test_a_winner_that_the_nodes_cannot_follow_is_searched_again(monkeypatch):
    nodes, run_all = [], search.run_all

    def counting(blocks, *rest):
        nodes.append(len(blocks[0].problem.fitness.points))
        return run_all(blocks, *rest)

    monkeypatch.setattr(search, "run_all", counting)
    x = np.linspace(0, 2, 72)
    setup = dataclasses.replace(SMALL, grammars=[["sin(60*u)"]], offset=None, generations=60)
    result = gj.reconstruct(gj.Dataset(x, 0.8 * np.sin(60 * x), 0.1), setup)
    assert nodes == [32, 64, 72]
    assert_allclose(result.history[:, -1], result.chi2, atol=0.01)
