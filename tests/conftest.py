import gc
import json
import os
import tempfile
from pathlib import Path

import hypothesis
import jax
import matplotlib as mpl
import pytest
from helpers import QUICK, QUICK_MODULUS, correlated_supernovae

import gamejax as gj

SHARED = Path(__file__).parents[2] / "shared"

# Most programs run once, so they are compiled with the least effort. The search and those under
# `quick_jit` set their own level. With XLA_FLAGS set, even to nothing, all compile as for a user.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    " --xla_cpu_use_fusion_emitters=false"
    " --xla_cpu_parallel_codegen_split_count=1"
    # Every core has a worker already, so sharing a loop among threads only costs time.
    " --xla_disable_hlo_passes=cpu-parallel-task-assigner",
)
mpl.use("agg")
# Tracing makes many objects and little garbage.
gc.set_threshold(100_000)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")
jax.config.update("jax_numpy_rank_promotion", "raise")


def pytest_configure(config):
    """Most of the time goes to compiling, so workers and subprocesses share a cache."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.02"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    config.addinivalue_line("markers", "slow: left out of `make test`; `make test-slow` runs it")
    # One worker may meet an entry that the other is still writing; it then compiles its own.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _bounded_mappings():
    """Each compiled program maps memory, and XLA crashes at Linux's limit of 65,530 mappings."""
    yield
    mappings = Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(params=["float64", "float32"])
def precision(request, _float64):
    """Run a test twice: with float64 enabled, and in JAX's default precision."""
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference material is not beside the checkout")
    return SHARED


@pytest.fixture
def reference(shared):
    return json.loads((shared / "reference/chronometers_ensemble.json").read_text())


@pytest.fixture
def published(monkeypatch):
    """The supernova files, which no test may download."""
    folder = Path(os.environ.get("GAMEJAX_DATA", SHARED / "data"))
    if not (folder / "pantheon_plus").is_dir():
        pytest.skip("set GAMEJAX_DATA to a folder with the supernova files")
    monkeypatch.setenv("GAMEJAX_DATA", str(folder))


@pytest.fixture
def compilations():
    """A list that gains an entry for each function that JAX traces or compiles."""
    events = []

    def listen(event, _, **details):
        if event.endswith(("jaxpr_trace_duration", "backend_compile_duration")):
            events.append(details.get("fun_name", event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.clear_event_listeners()


@pytest.fixture(scope="session")
def chronometers():
    return gj.datasets.cosmic_chronometers()


@pytest.fixture(scope="session")
def fit(chronometers):
    return gj.reconstruct(chronometers, QUICK)


@pytest.fixture(scope="session")
def draws(fit):
    return fit.resample()


@pytest.fixture(scope="session")
def posterior(chronometers):
    return gj.infer(chronometers)


@pytest.fixture(scope="session")
def modulus_posterior():
    return gj.infer(correlated_supernovae())


@pytest.fixture(scope="session")
def dark_energy():
    """DESI and the CMB alone, which are far from linear."""
    return gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), cmb=gj.datasets.cmb_prior())


@pytest.fixture(scope="session")
def modulus_fit():
    return gj.reconstruct(correlated_supernovae(), QUICK_MODULUS)


@pytest.fixture(scope="session")
def joint_fit(chronometers):
    omega_k = gj.cosmology.Prior(0.0, 0.05)
    return gj.cosmology.reconstruct_jointly(
        chronometers, correlated_supernovae(), gj.datasets.desi_bao(), setup=QUICK, omega_k=omega_k
    )


@pytest.fixture(scope="session")
def joint_draws(joint_fit):
    return joint_fit.resample()
