import os
import sys
import warnings

import jax
import pytest
from helpers import run_python

import gamejax as gj
from gamejax.cli import cache


@pytest.fixture
def settings(monkeypatch, tmp_path):
    """What `cache_compilations` tells JAX, which is not told."""
    told = {}
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "gamejax")
    monkeypatch.setattr(cache, "keep_programs_in", lambda folder: told.update(programs=folder))
    monkeypatch.setattr(jax.config, "update", told.__setitem__)
    monkeypatch.setattr(jax, "__version_info__", (0, 10, 2))
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    return told


def test_the_oldest_entries_are_pruned(settings, monkeypatch, tmp_path):
    cache.cache_compilations()
    (folder,) = (tmp_path / "gamejax").iterdir()
    assert settings["jax_compilation_cache_dir"] == str(settings["programs"]) == str(folder)
    for age in range(5):
        (folder / str(age)).write_bytes(bytes(100))
        os.utime(folder / str(age), (1e9 - age, 1e9 - age))
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    cache.cache_compilations()
    assert sorted(path.name for path in folder.iterdir()) == ["0", "1"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
@pytest.mark.parametrize("fault", ["group", "others", "parent", "owner"])
def test_a_folder_that_others_can_write_to_is_not_used(settings, monkeypatch, tmp_path, fault):
    cache.cache_compilations()
    (folder,) = (tmp_path / "gamejax").iterdir()
    settings.clear()
    if fault == "owner":
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    else:
        (folder.parent if fault == "parent" else folder).chmod(0o770 if fault == "group" else 0o707)
    with pytest.warns(gj.InputWarning, match="others can write"):
        cache.cache_compilations()
    assert not settings


@pytest.mark.parametrize(
    ("version", "used"), [("0.9.0", True), ("0.9.1", False), ("0.10.1", False), ("0.10.2", True)]
)
def test_it_is_off_where_jax_would_print_false_errors(settings, monkeypatch, version, used):
    monkeypatch.setattr(jax, "__version_info__", tuple(map(int, version.split("."))))
    cache.cache_compilations()
    assert bool(settings) == used


def test_a_cut_entry_heals(tmp_path):
    program = """
import os, pathlib, jax
from gamejax.cli import cache
jax.__version_info__ = (0, 10, 2)
cache.cache_compilations()
def sizes():
    jax.clear_caches()
    jax.jit(lambda x: x * x + 1)(2.0)
    return {p: p.stat().st_size for p in cache.cache_folder().rglob("*-cache")}
for path in sizes():
    os.truncate(path, 100)
print(min(sizes().values()))
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    done = run_python("-c", program, env=environment | {"XDG_CACHE_HOME": str(tmp_path)})
    assert "Error reading" not in done.stderr
    assert int(done.stdout) > 100
