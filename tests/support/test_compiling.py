"""What is compiled, and what is remembered."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Expansion
from gamejax.support.compiling import cache_results, caching_results, quick_jit


def test_a_quick_program_nests_in_a_users_transformations():
    scaled = quick_jit(lambda x, *, power: x**power)
    assert jax.jit(lambda x: x + scaled(2.0, power=3))(1.0) == 9
    assert jax.jit(jax.grad(lambda x: scaled(x, power=3)))(2.0) == 12


def test_a_result_is_remembered_only_for_the_same_arguments_and_only_for_a_while():
    calls = []
    total = cache_results(lambda a, *, power: calls.append(1) or np.sum(a**power))
    with caching_results():
        assert [total(np.arange(3), power=p) for p in (1, 2, 1)] == [3, 5, 3]
        # Large arrays go by identity, which a freed one could hand on.
        assert [total(np.full(5000, n), power=1) for n in range(4)] == [0, 5000, 10000, 15000]
    total(np.arange(3), power=1)
    assert len(calls) == 7


@pytest.mark.parametrize("name", ["draws", "posterior", "dark_energy"])
def test_known_points_give_what_traced_ones_do(request, name):
    result = request.getfixturevalue(name)
    z = np.random.default_rng(0).choice(np.linspace(0, 1.5, 50), (2, 35))

    def read(z):
        return result.band(z, 1, 0.9), Expansion.from_hubble(result).deceleration(z[0, :2])

    for known, traced in zip(*map(jax.tree.leaves, (read(z), jax.jit(read)(z))), strict=True):
        assert_allclose(known, traced, rtol=1e-6)


def test_data_of_another_length_in_one_bucket_compile_nothing(posterior, compilations):
    def inferred(data):
        post = gj.infer(data)
        post.diagnostics(), post.band(post.data.x), post(post.data.x, order=1)

    first, second = (gj.mocks.hubble(z=np.linspace(0.1, 2, rows)) for rows in (35, 41))
    inferred(first)
    compilations.clear()
    inferred(second)
    assert not compilations


@pytest.mark.parametrize("powers", [(0, 9), (-2, 2)])
def test_the_average_at_many_points_is_that_of_its_members(chronometers, powers):
    setup = gj.Setup([["poly", "cpl", "exp"]], 4, 20, 20, offset="additive", power_range=powers)
    fit, x = gj.reconstruct(chronometers, setup), np.linspace(0.1, 2, 9000)
    for order in (0, 2):
        assert_allclose(fit(x, order)[::1000], fit.weights @ fit.members(x[::1000], order), 1e-9)


@pytest.mark.parametrize("repeats", [1, 16])
def test_a_table_of_distinct_genes_gives_what_the_formulas_do(posterior, repeats):
    sums = posterior.members.shapes.take(np.arange(64) // repeats)
    # With no repeats left, every slot needs a row of its own.
    shifts = np.arange(sums.centre.size).reshape(sums.centre.shape) * (repeats == 1)
    sums = dataclasses.replace(sums, centre=sums.centre + shifts)
    x = np.linspace(0.1, 1.9, 5)
    near = sums.near(x, 1)
    assert (len(near.table.arrays[0]) == sums.family.size) == (repeats == 1)
    read = jax.jit(lambda sums: sums.take(np.array([40, 3])).evaluate(x, 1))
    assert_allclose(read(near), read(sums), rtol=1e-10)
