import jax
import numpy as np
import pytest

import gamejax as gj
from gamejax.support import devices


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "metal")
    devices.falls_back_to_cpu.cache_clear()
    yield
    devices.falls_back_to_cpu.cache_clear()


def refusing(values):
    raise RuntimeError("failed to legalize f64")


@pytest.mark.parametrize("put", [refusing, lambda values: np.minimum(values, 1).astype("f4")])
def test_without_float64_the_cpu_is_used(accelerator, monkeypatch, put):
    with monkeypatch.context() as patch:
        patch.setattr(jax, "device_put", put)
        with pytest.warns(gj.InputWarning, match=r"\(metal\) has no float64.*CPU"):
            assert devices.on_cpu()
    with devices.float64():
        assert jax.config.jax_default_device == jax.devices("cpu")[0]
    data = gj.Dataset([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0], sigma=0.1)
    assert gj.combine(["2*x + 1"], data).chi2 == 0


def test_a_device_with_float64_is_left_alone(accelerator):
    with devices.float64():
        assert jax.config.jax_default_device is None
