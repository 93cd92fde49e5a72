"""Stored programs: found without tracing, and never the cause of another result."""

import dataclasses
import json
import math
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_python
from numpy.testing import assert_allclose

from gamejax.results.poles import Derived, Limit
from gamejax.support import program_store
from gamejax.support.compiling import quick_jit
from gamejax.support.plain_data import NotPlainError, describe, rebuild
from gamejax.support.program_store import find_program, keep_programs_in

X = np.arange(3.0)
CUBES = [0, 1, 8]


@pytest.fixture
def new_process(tmp_path):
    """Gives a function that forgets all but the folder, and returns `power` and its traces."""

    def start():
        keep_programs_in(tmp_path)
        traces = []

        def raise_to(unused, x, *, power):
            traces.append(power)
            return Derived(x**power, (x + 1,), limit=Limit.INFINITY)

        jitted = jax.jit(raise_to, static_argnames="power")

        def power(x, power):
            return find_program("power", jitted, X, x, power=power)(X, x)

        return power, traces

    yield start
    keep_programs_in(None)


def test_a_later_process_does_not_trace(new_process):
    for expected_traces in ([3], []):
        power, traces = new_process()
        result = power(X, 3)
        assert result.value.tolist() == CUBES
        assert result.positive[0].tolist() == [1, 2, 3]
        assert result.limit is Limit.INFINITY
        assert traces == expected_traces


def test_shapes_types_settings_and_precision_each_have_their_own_program(new_process):
    for trace_count in (6, 0):
        power, traces = new_process()
        with jax.enable_x64(True):
            assert power(X, 3).value.dtype == np.float64
            assert power(X, 2).value.tolist() == [0, 1, 4]
            assert power(X[1:], 3).value.tolist() == [1, 8]
            assert power(X.astype(np.float32), 3).value.dtype == np.float32
            with jax.default_matmul_precision("highest"):
                assert power(X, 3).value.tolist() == CUBES
        with jax.enable_x64(False):
            assert power(X, 3).value.dtype == np.float32
        assert len(traces) == trace_count


def flip(entry, place):
    return entry[:place] + bytes([entry[place] ^ 1]) + entry[place + 1 :]


DAMAGES = {
    "empty": lambda entry, other: b"",
    "only its checksum": lambda entry, other: entry[:32],
    "truncated": lambda entry, other: entry[:-9],
    "flipped in the checksum": lambda entry, other: flip(entry, 3),
    "flipped in the inputs": lambda entry, other: flip(entry, entry.index(b"[1]") + 1),
    "flipped in the code": lambda entry, other: flip(entry, len(entry) - 200),
    "another program's": lambda entry, other: other,
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_made_again(new_process, tmp_path, damage):
    power, _ = new_process()
    power(X, 3)
    (path,) = tmp_path.iterdir()
    power(X, 2)
    (other,) = set(tmp_path.iterdir()) - {path}
    path.write_bytes(DAMAGES[damage](path.read_bytes(), other.read_bytes()))
    for expected_traces in ([3], []):
        power, traces = new_process()
        assert power(X, 3).value.tolist() == CUBES
        assert traces == expected_traces


@pytest.mark.parametrize("change", ["source", "library", "flags", "processor"])
def test_a_stale_entry_is_not_used(new_process, monkeypatch, change):
    new_process()[0](X, 3)
    if change == "source":
        monkeypatch.setattr(program_store, "_hash_package", lambda: "edited")
    elif change == "library":
        monkeypatch.setattr(program_store.importlib.metadata, "version", lambda name: "99")
    elif change == "flags":
        monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
    else:
        monkeypatch.setattr(program_store, "_describe_processor", list)
    power, traces = new_process()
    assert power(X, 3).value.tolist() == CUBES
    assert traces == [3]


def test_any_edit_of_the_package_changes_its_hash(tmp_path):
    (tmp_path / "deep").mkdir()
    hashes = set()
    for name, text in [("a.py", "1"), ("a.py", "2"), ("deep/b.py", ""), ("deep/c.csv", "3")]:
        (tmp_path / name).write_text(text)
        hashes.add(program_store._hash_package(tmp_path))
    assert len(hashes) == 4


def test_a_folder_that_has_gone_costs_nothing_but_time(new_process, tmp_path):
    power, _ = new_process()
    tmp_path.rmdir()
    assert power(X, 3).value.tolist() == CUBES


def test_a_users_code_is_never_stored(new_process, tmp_path):
    new_process()
    for factor in (2, 3):
        assert quick_jit(lambda x, k=factor: k * x)(X).tolist() == [0, factor, 2 * factor]
    jitted = jax.jit(lambda x, *, function: function(x), static_argnames="function")
    assert find_program("apply", jitted, X, function=jnp.sin) is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "function",
    [lambda x: 2.0, lambda x: jax.pure_callback(np.sin, x, x), lambda x: jax.random.key(0)],
    ids=["a weak type", "a callback", "a random key"],
)
def test_what_a_copy_would_not_repeat_is_left_to_jit(new_process, function):
    for _ in range(2):
        new_process()
        assert find_program("odd", jax.jit(function), X) is None


def test_a_new_process_runs_lapack_and_random_keys_beside_jaxs_own_cache(tmp_path):
    program = """
import sys, jax, jax.numpy as jnp, numpy as np
from gamejax.cli import cache
from gamejax.support.program_store import find_program
jax.__version_info__ = (0, 10, 2)
cache.cache_compilations()
def factorise(key, matrix):
    print("traced")
    return jnp.linalg.cholesky(matrix)[0, 0] + 0 * jax.random.uniform(key)
arguments = (jax.random.key(0), np.diag([9.0, 4.0]))
if sys.argv[1] == "first":
    jax.jit(factorise)(*arguments)
    jax.clear_caches()
print(find_program("factorise", jax.jit(factorise), *arguments)(*arguments))
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    first, second = (run_python("-c", program, turn, env=environment) for turn in ("first", "next"))
    assert first.stdout.split() == ["traced", "traced", "3.0"]
    assert second.stdout.split() == ["3.0"]


def test_a_posterior_reads_the_same_from_stored_programs(new_process, posterior, tmp_path):
    expected = posterior.band(X / 2, 1)
    new_process()
    assert_allclose(jax.tree.leaves(posterior.band(X / 2, 1)), jax.tree.leaves(expected), rtol=0)
    sizes = [path.stat().st_size for path in tmp_path.iterdir()]
    assert len(sizes) >= 3 and min(sizes) > 1000


def test_plain_data_come_back_and_are_told_apart():
    values = [1, 1.0, True, "1", (1,), [1], {1: None}, 0.0, -0.0, math.inf, Limit.INFINITY]
    texts = [json.dumps(describe(value)) for value in values]
    assert len(set(texts)) == len(values)
    assert [repr(rebuild(json.loads(text))) for text in texts] == list(map(repr, values))


def test_nothing_else_is_described_or_rebuilt():
    foreign = dataclasses.make_dataclass("Foreign", [])
    for value in (foreign(), lambda: 0, quick_jit(lambda: 0), X, {1}):
        with pytest.raises(NotPlainError):
            describe(value)
    for name in ("pathlib:Path", "gamejax.support.program_store:Path"):
        with pytest.raises(NotPlainError):
            rebuild(["dataclass", name, ["dict"]])
