"""The `FLRW` subclass behind `to_astropy`, apart so that astropy is imported only on use."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, NoReturn

import equinox as eqx
import jax
import numpy as np
from astropy import units
from astropy.cosmology import FLRW, Parameter
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly

from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.results.band import Band
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

# The density's spline has this many knots over the data, and as many above them.
_KNOTS = 2048
_LAST_TABULATED = 1e5
_NO_FILE = (
    "astropy's files cannot hold a reconstructed history; save the result with its save(), and "
    "call to_astropy on what gamejax.load gives"
)


class _History:
    """An `Expansion` on the device, in a box that astropy can compare, copy and print."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion

    @functools.cached_property
    def on_device(self) -> Expansion:
        return jax.device_put(self.expansion)

    def evaluate(self, method: Callable[..., Band], z: np.ndarray) -> np.ndarray:
        with float64():
            history = self.on_device
            return np.asarray(method(history, z, history.assumed.get("omega_m")).value)

    @functools.cached_property
    def density_table(self) -> PPoly | None:
        """A spline in ln(1 + z), broken where the data end; `None` if the density is not finite."""
        edge, last = np.log1p([self.expansion.z_range[1], _LAST_TABULATED])
        knots = np.linspace([0, edge], [edge, max(last, edge + 1)], _KNOTS, axis=1)
        # Both have shape (2, knots): a row over the data, and a row above them.
        values = self.evaluate(Expansion.dark_energy_density, np.expm1(knots))
        if not np.isfinite(values).all():
            return None
        over_data = CubicSpline(knots[0], values[0])
        above_data = CubicSpline(knots[1], values[1])
        coefficients = np.hstack([over_data.c, above_data.c])
        breakpoints = np.r_[over_data.x, above_data.x[1:]]
        return PPoly(coefficients, breakpoints)

    def __reduce__(self) -> tuple[object, ...]:
        # As numpy's: JAX's own arrays would come back in its default precision.
        return _History, (jax.device_get(self.expansion),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _History) and bool(eqx.tree_equal(self.expansion, other.expansion))

    def __hash__(self) -> int:
        return hash(_History)

    def __repr__(self) -> str:
        return "<reconstructed>"


def _wrap_expansion(
    _cosmology: object, _parameter: object, value: Expansion | _History
) -> _History:
    return value if isinstance(value, _History) else _History(value)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ReconstructedFLRW(FLRW):
    """Matter and curvature as usual, and a dark energy whose density follows `expansion`."""

    expansion: Parameter = dataclasses.field(
        default=Parameter(doc="The reconstructed history.", fvalidate=_wrap_expansion), kw_only=True
    )

    def write(self, *_: object, **__: object) -> NoReturn:
        """Refused, since no table of parameters holds a history."""
        raise InputError(_NO_FILE)

    @property
    def to_format(self) -> Callable[..., Any]:
        """As astropy's, but for YAML."""
        convert = super().to_format

        def convert_unless_yaml(format: str, *arguments: Any, **options: Any) -> Any:
            if format == "yaml":
                raise InputError(_NO_FILE)
            return convert(format, *arguments, **options)

        return convert_unless_yaml

    def w(self, z: ArrayLike, /) -> np.ndarray:
        """The dark energy's equation of state."""
        return self._evaluate(Expansion.w, z)

    def de_density_scale(self, z: ArrayLike, /) -> np.ndarray:
        """The dark energy density over today's. It may be negative, which no ∫w could give."""
        # astropy's integrals ask for one z at a time, hundreds of times over.
        if isinstance(z, float) and 0 <= z <= _LAST_TABULATED:
            spline = self.expansion.density_table
            if spline is not None:
                return np.asarray(spline(np.log1p(z)))[()]
        return self._evaluate(Expansion.dark_energy_density, z)

    def _evaluate(self, method: Callable[..., Band], z: Any) -> np.ndarray:
        if isinstance(z, units.Quantity):
            z = z.to_value(units.one)
        return np.asarray(self.expansion.evaluate(method, np.asarray(z, float)))[()]


# astropy rebuilds a cosmology from its class's signature, which would else be that of FLRW.
_self_and_arguments = list(inspect.signature(ReconstructedFLRW.__init__).parameters.values())
ReconstructedFLRW.__signature__ = inspect.Signature(_self_and_arguments[1:])
