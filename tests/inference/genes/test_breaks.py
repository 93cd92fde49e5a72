"""Steps and kinks: found by the scan, given the right prior mass, and followed by `infer`."""

import jax
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.inference.genes.breaks import Break, place_break_genes
from gamejax.inference.linear.break_scan import Series, find_breaks
from gamejax.inference.linear.reduction import choose_grid

X = np.linspace(0, 1, 100)
SIGMA = 0.1
# The rows on either side of the step.
BEFORE, AFTER = X[36:38]


def noise(seed, size=100):
    return SIGMA * np.random.default_rng(seed).normal(size=size)


def scan(y, x=X):
    return find_breaks(Series(x, np.full(len(x), 1 / SIGMA), y / SIGMA), [])


def stepped(x):
    return 2 * x + (x > 0.37)


@pytest.fixture(scope="module")
def post():
    return gj.infer(gj.Dataset(X, stepped(X) + noise(0), SIGMA))


@pytest.mark.parametrize("rows", [100, 3000])
def test_the_scan_puts_a_step_between_the_right_rows(rows):
    x = np.linspace(0, 1, rows)
    (found,) = scan(np.sin(5 * x) + (x > 0.37) + noise(1, rows), x)
    assert found.is_step
    assert np.array_equal(x > found.place, x > 0.37)
    assert 2 * found.height == pytest.approx(1, abs=0.2)


def test_the_scan_tells_a_kink_from_a_step():
    (found,) = scan(4 * np.abs(X - 0.4) + noise(2))
    assert not found.is_step
    assert found.edges[0] < 0.4 < found.edges[-1]


SMOOTH = {
    "wave": np.sin(9 * X),
    "narrow peak": 2 * np.exp(-(((X - 0.43) / 0.015) ** 2) / 2),
    "steep rise": np.tanh((X - 0.4) / 0.03),
    "wild rows": X + np.isin(np.arange(100), [0, 30, 31, 77]),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_the_scan_finds_no_break_in_a_smooth_curve(name):
    assert not any(scan(SMOOTH[name] + noise(seed)) for seed in range(4))


def test_the_genes_carry_the_uniform_prior_whatever_the_data_favour():
    edges = np.array([0.3, 0.31, 0.35, 0.36])
    parameters, prior = place_break_genes([Break(True, edges, np.array([0, 20, 3]), 1.0)], 2048)
    is_step = parameters[:, 1] == 1
    masses, _ = np.histogram(parameters[is_step, 0], edges, weights=prior[is_step])
    assert len(prior) == 2048
    assert_allclose(masses, 0.01 * np.diff(edges))


def test_cut_panels_read_every_likely_step_exactly():
    t = np.linspace(0, 1, 3000)
    found = Break(True, t[1110:1114], np.zeros(3), 1.0)
    grid = choose_grid(t, found.list_cuts())
    parameters, _ = place_break_genes([found], 2048)
    places = parameters[::16, :1]
    curves = np.sin(9 * grid.points) + np.sign(grid.points - places)
    assert_allclose(grid.at_data(curves), np.sin(9 * t) + np.sign(t - places), atol=1e-9)


def test_the_fit_is_near_that_of_least_squares_which_knows_the_place(post):
    design = np.column_stack([np.ones(100), X, X > 0.37])
    hat = design @ np.linalg.pinv(design)
    errors = SIGMA * np.sqrt(hat.diagonal())
    assert np.max(np.abs(post(X) - hat @ post.data.y) / errors) < 1.5
    assert np.all(post.band(X[36:38]).sigma < 2 * errors[36:38])
    assert post.diagnostics().warnings == ()


def test_between_the_rows_the_band_holds_both_sides(post):
    middle = (BEFORE + AFTER) / 2
    band = post.band(middle)
    assert band.lower < 2 * middle + 0.1 and band.upper > 2 * middle + 0.9


def test_derivatives_at_a_step_are_those_beside_it(post):
    x = np.linspace(BEFORE, AFTER, 100)
    assert_allclose(post(x, 1), 2, atol=0.7)
    assert np.isfinite(post.band(x, 2).sigma).all()


def test_a_step_is_saved(post, tmp_path):
    post.save(tmp_path / "step.npz")
    assert_allclose(gj.load(tmp_path / "step.npz")(X), post(X), rtol=1e-6)


def test_other_data_change_the_height_of_the_step(post):
    moved = post.with_data(post.data.y + 0.2 * (X > 0.37))
    assert_allclose(moved(X) - post(X), 0.2 * (X > 0.37), atol=0.02)


def test_the_formula_has_the_step(post):
    (step,) = post.formula().expression.atoms(sympy.sign)
    (place,) = sympy.solve(step.args[0])
    assert BEFORE < place < AFTER


@pytest.mark.slow
def test_the_evidence_favours_the_step(post):
    without_steps = gj.infer(post.data, genes=gj.presets.GENES[1:])
    assert post.log_evidence.value > without_steps.log_evidence.value + 10


@pytest.mark.slow
def test_a_step_is_followed_in_many_rows_without_errors():
    x = np.linspace(0, 1, 3000)
    y = stepped(x) + noise(3, 3000)
    post = gj.infer(gj.Dataset(x, y))
    assert np.abs(post(x) - stepped(x)).max() < 0.03
    assert post.diagnostics().warnings == ()
    moved = jax.jit(lambda y: post.with_data(y)(x[1108:1112]))(y + 0.01 * (x > 0.37))
    assert_allclose(moved - post(x[1108:1112]), [0, 0, 0.01, 0.01], atol=0.003)
