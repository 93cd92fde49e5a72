"""The `FLRW` subclass behind `to_astropy`, apart so that astropy is imported only on use."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from astropy import units
from astropy.cosmology import FLRW, Parameter
from numpy.typing import ArrayLike

from gamejax.cosmology.expansion import Expansion
from gamejax.results.band import Band


class _History:
    """An `Expansion` on the device, in a box that astropy can compare, copy and print."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion

    @functools.cached_property
    def on_device(self) -> Expansion:
        return jax.device_put(self.expansion)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _History) and bool(eqx.tree_equal(self.expansion, other.expansion))

    def __hash__(self) -> int:
        return hash(_History)

    def __repr__(self) -> str:
        return "<reconstructed>"


def _boxed(_cosmology: object, _parameter: object, value: Expansion | _History) -> _History:
    return value if isinstance(value, _History) else _History(value)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ReconstructedFLRW(FLRW):
    """Matter and curvature as usual, and a dark energy whose density follows `expansion`."""

    expansion: Parameter = dataclasses.field(
        default=Parameter(doc="The reconstructed history.", fvalidate=_boxed), kw_only=True
    )

    def w(self, z: ArrayLike, /) -> np.ndarray:
        """The dark energy's equation of state."""
        return self._evaluate(Expansion.w, z)

    def de_density_scale(self, z: ArrayLike, /) -> np.ndarray:
        """The dark energy density over today's. It may be negative, which no ∫w could give."""
        return self._evaluate(Expansion.dark_energy_density, z)

    def _evaluate(self, method: Callable[..., Band], z: Any) -> np.ndarray:
        z = z.to_value(units.one) if isinstance(z, units.Quantity) else z
        with jax.enable_x64(True):
            history = self.expansion.on_device
            return np.asarray(
                method(history, np.asarray(z, float), history.assumed.get("omega_m")).value
            )[()]
