"""The devices that a fit runs on. It needs float64, which some accelerators lack."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import numpy as np

from gamejax.support.errors import warn


@functools.cache
def falls_back_to_cpu() -> bool:
    """Whether the CPU stands in for JAX's default device. It says so, once."""
    backend = jax.default_backend()
    if backend == "cpu" or _computes_in_float64():
        return False
    warn(f"JAX's default device ({backend}) has no float64, so gamejax computes on the CPU")
    return True


def _computes_in_float64() -> bool:
    """A device may refuse it, round it, or stand in two float32, which have no more range."""
    probe = np.array([1 + 2.0**-51, 1e100])
    try:
        with jax.core.eval_context(), jax.enable_x64(True):
            return np.array_equal(jax.device_put(probe) * 2, probe * 2)
    except (RuntimeError, TypeError):
        return False


def local_devices() -> list[jax.Device]:
    """Those of this machine that a fit may use."""
    return list(jax.local_devices(backend="cpu" if falls_back_to_cpu() else None))


def on_cpu() -> bool:
    return bool(local_devices()[0].platform == "cpu")


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Enable float64 in this thread, on a device that has it."""
    device = (
        jax.default_device(local_devices()[0]) if falls_back_to_cpu() else contextlib.nullcontext()
    )
    with jax.enable_x64(True), device:
        yield
