"""The `m` that `derive` of a joint posterior gives to a function: one draw's whole universe.

Beside the curves and the parameters, it has each quantity of that draw's `History`, as a function
of redshift.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.background.history import History
from gamejax.cosmology.expansion.arguments import check_parameter
from gamejax.cosmology.expansion.expansion import Expansion, build_history, expansion_of
from gamejax.cosmology.model.histories import to_underlying_curve
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.by_name import ByName
from gamejax.results.fit import DrawnFit
from gamejax.results.members import choose_members
from gamejax.results.propagation import Variation
from gamejax.support.arrays import Numbers, Scalar, as_numbers, is_traced
from gamejax.support.errors import InputError
from gamejax.support.parameters import Prior

Function = Callable[[Mapping[str, Any]], ArrayLike]

# The methods of `History` that take a redshift alone, and those that take Ωm too.
_OF_REDSHIFT = (
    "comoving_distance",
    "transverse_distance",
    "angular_diameter_distance",
    "luminosity_distance",
    "distance_modulus",
    "lookback_time",
    "deceleration",
    "om",
)
_OF_MATTER = ("w", "dark_energy_density")
# Two entries that the function does not see: the curve that a history is built on, and which member
# the draw is. No parameter's name has a space.
_UNDERLYING = "the expansion"
_MEMBER = "the member"


class Derivation(NamedTuple):
    """The arguments of `derive_draws`."""

    function: Function
    curves: Mapping[str, DrawnFit]
    parameters: Mapping[str, Numbers]
    draw_count: int


def prepare_derivation(post: Posterior, function: Function) -> Derivation:
    """What it takes to call `function` on each draw of the joint posterior `post`."""
    curves: dict[str, Any] = {**post.curves, _UNDERLYING: to_underlying_curve(post)}
    parameters = {**post.parameter_draws, _MEMBER: choose_members(post.weights, len(post))}
    # `derive_draws` refuses what is no function.
    if callable(function):
        function = partial(_call_with_history, function, expansion_of(post, cautious=False))
    return Derivation(function, curves, parameters, len(post))


def _call_with_history(function: Function, universe: Expansion, m: Mapping[str, Any]) -> ArrayLike:
    draw = _Draw(m, universe)
    entries: dict[str, Any] = {"expansion": draw.read_expansion, "jerk": draw.read_jerk}
    entries |= {name: partial(draw.read, name) for name in _OF_REDSHIFT}
    entries |= {name: partial(draw.read_with_matter, name) for name in _OF_MATTER}
    # A probe's own parameter keeps its name.
    entries |= {name: value for name, value in m.items() if name not in (_UNDERLYING, _MEMBER)}
    return function(ByName("curve or parameter", entries))


class _Draw:
    """The quantities of the draw `m` of `universe`."""

    def __init__(self, m: Mapping[str, Any], universe: Expansion) -> None:
        self.m = m
        self.universe = universe

    def read_expansion(self, z: ArrayLike, order: int = 0) -> Array:
        """E = H/H₀, or that derivative of it."""
        return jnp.asarray(self.m["hubble"](z, order) / self.m.get("h0", 1.0))

    def read_jerk(self, z: ArrayLike) -> Array:
        """j = (d³a/dt³)/(a H³) = q² + (1 + z)² H″/H."""
        hubble = self.m["hubble"]
        x = 1 + as_numbers("z", z)
        q = x * hubble(z, 1) / hubble(z) - 1
        return jnp.asarray(q**2 + x**2 * hubble(z, 2) / hubble(z))

    def read(self, name: str, z: ArrayLike, order: int = 0) -> Array:
        """The method `name` of the draw's history."""
        if order != 0:
            raise InputError(
                f"m[{name!r}] takes no order; use jax.grad, or write the derivative with "
                "m['expansion'](z, order)"
            )
        return self._evaluate(name, z)

    def read_with_matter(
        self, name: str, z: ArrayLike, order: int = 0, *, omega_m: Scalar | None = None
    ) -> Array:
        """The same for one that needs Ωm, which by default is the draw's own."""
        if order != 0:
            raise InputError(f"m[{name!r}] takes no order, and omega_m only by name; use jax.grad")
        if isinstance(omega_m, Prior) or (omega_m is None and "omega_m" not in self.m):
            raise InputError(
                f"m[{name!r}] needs an Ωm that was fitted with the curve, or a number, as in "
                f"m[{name!r}](z, omega_m=0.3); for a Prior, give it to infer_jointly"
            )
        matter = self.m["omega_m"] if omega_m is None else check_parameter("omega_m", omega_m)
        return self._evaluate(name, z, matter)

    def _evaluate(self, name: str, z: ArrayLike, *arguments: Any) -> Array:
        z = as_numbers("z", z)
        if not is_traced(z) and not np.all(z >= 0):
            raise InputError(f"m[{name!r}] needs redshifts that are not negative or NaN")
        # The redshifts at which a history reads its curve then stay known, and may have any size.
        with jax.ensure_compile_time_eval():
            method = getattr(self._build_history(), name)
            return jnp.asarray(method(jnp.asarray(z, float), *arguments))

    def _build_history(self) -> History:
        member = self.m[_MEMBER].astype(int)
        variation = Variation(self.m[_UNDERLYING], {}, float, self.universe.source.weights, member)
        history, _ = build_history(self.universe, variation)
        return history
