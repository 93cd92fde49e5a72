"""The history of `result.realise(latent)`, quickly enough for a sampler's inner loop."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import node_redshifts
from gamejax.cosmology.expansion.expansion import Expansion, fitted_values, history_of
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.model.histories import as_read
from gamejax.cosmology.model.unknowns import check_parameters
from gamejax.results.fit import DrawnFit, Fit
from gamejax.results.propagation import Variation
from gamejax.support.arrays import CurveFunction, Scalar
from gamejax.support.errors import InputError
from gamejax.support.parameters import central_value
from gamejax.support.precision import in_float64


class Realisations:
    """From latents to H/H₀ at the `nodes` of a `Tabulated` history, and to its parameters.

    Only the weights depend on the latents, and linearly, so the members are evaluated once.
    `given` holds `h0`, `omega_m` and `sigma8`, or `None` for each.
    """

    def __init__(self, result: Fit, latents: int, given: Mapping[str, float | None]) -> None:
        if not isinstance(result, DrawnFit):
            raise InputError(
                f"a {type(result).__name__} has no draws to move along; use the result of infer, "
                "of infer_jointly or of resample()"
            )
        self._given = {n: float(central_value(v)) for n, v in check_parameters(given).items()}
        with in_float64():
            curves = [result.realise(each) for each in np.eye(1 + latents, latents, -1)]
            modulus = result.quantity.kind is DISTANCE_MODULUS
            expansion = Expansion.from_distance_modulus if modulus else Expansion.from_hubble
            universe = expansion(curves[0], h0=self._given.get("h0"))
            fitted = fitted_values(universe)
        if twice := sorted(fitted.keys() & self._given.keys()):
            raise InputError(f"{twice[0]} is the fit's own, and moves with it; leave it out")
        if not universe.calibrated:
            raise InputError("these data do not fix the scale of H; give h0")
        if "omega_m" in self._given:
            universe = universe.continued(self._given["omega_m"])
        self._universe, self._centre = universe.central, np.asarray(curves[0].weights)
        self._modes = np.array([curve.weights - self._centre for curve in curves[1:]])
        early = "omega_m" in fitted or "omega_m" in self._given
        self.nodes = np.asarray(node_redshifts(float(universe.z_range[1]), early))
        self._compiled = jax.jit(self._history)

    def __call__(self, latent: np.ndarray) -> tuple[np.ndarray, dict[str, Scalar]]:
        with in_float64():
            return jax.device_get(self._compiled(self._centre + latent @ self._modes))

    def check_reach(self, z: np.ndarray) -> None:
        if (outside := z[~((z >= 0) & (z <= self.nodes[-1] * (1 + 1e-9)))]).size:
            raise InputError(
                f"z = {outside[0]:g} is outside this history, which runs from 0 to "
                f"{self.nodes[-1]:g}; omega_m continues one above its data"
            )

    def _history(self, weights: Array) -> tuple[Array, dict[str, Scalar]]:
        average = as_read(self._universe.source).average
        members = _ahead_of_time(average.members)

        def curve(z: Array, order: int) -> Array:
            if not average.members.shapes.averaged_in_squares:
                return jnp.tensordot(weights, members(z, order), 1)
            assert order == 0
            return jnp.sqrt(jnp.tensordot(weights, members(z, 0) ** 2, 1))

        # The redshifts at which a history reads its curve then stay known numbers.
        with jax.ensure_compile_time_eval():
            variation = Variation(curve, {}, float, weights)
            history, own = history_of(self._universe, variation)
            expansion = history.hubble(jnp.asarray(self.nodes)) / history.today
        own = own | self._given | {"h0": history.today, "omega_k": history.omega_k}
        if "h0_r_d" in own and "r_d" not in own:
            own["r_d"] = own["h0_r_d"] / own["h0"]
        return expansion, own


def _ahead_of_time(function: Callable[[Array, int], Array]) -> CurveFunction:
    def evaluated(z: Array, order: int) -> Array:
        with in_float64():
            return function(z, order)

    return evaluated
