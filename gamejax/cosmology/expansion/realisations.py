"""The history of `result.realise(latent)`, quickly enough for a sampler's inner loop."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import node_redshifts
from gamejax.cosmology.expansion.cautions import warn_of_lost_curves
from gamejax.cosmology.expansion.expansion import Expansion, build_history, fitted_values
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.model.histories import histories_of, to_underlying_curve
from gamejax.cosmology.model.unknowns import check_parameters
from gamejax.results.fit import DrawnFit, Fit
from gamejax.results.propagation import Variation
from gamejax.support.arrays import Scalar
from gamejax.support.errors import InputError
from gamejax.support.parameters import central_value
from gamejax.support.precision import in_float64


def require_draws(result: Fit) -> DrawnFit:
    """`result`, refused unless it has draws."""
    if not isinstance(result, DrawnFit):
        raise InputError(
            f"a {type(result).__name__} has no draws to move along; use the result of infer, "
            "of infer_jointly or of resample()"
        )
    return result


class Realisations:
    """From latents to H/H₀ at the `nodes` of a `Tabulated` history, and to its parameters.

    Only the members' weights depend on the latents, as weights = centre + latent · modes, so the
    members are evaluated once.

    Args:
        result: a fit with draws.
        latents: how many latents there are.
        options: `h0`, `omega_m` and `sigma8`, or `None` for each that is not given.
    """

    def __init__(self, result: Fit, latents: int, options: Mapping[str, float | None]) -> None:
        result = require_draws(result)
        warn_of_lost_curves(result)
        self._fixed = {
            name: float(central_value(value)) for name, value in check_parameters(options).items()
        }
        with in_float64():
            centre = result.realise(np.zeros(latents))
            moved_curves = [result.realise(unit_step) for unit_step in np.eye(latents)]
            if result.quantity.kind is DISTANCE_MODULUS:
                universe = Expansion.from_distance_modulus(centre, h0=self._fixed.get("h0"))
            else:
                universe = Expansion.from_hubble(centre, h0=self._fixed.get("h0"))
            fitted = fitted_values(universe)

        set_twice = fitted.keys() & self._fixed.keys()
        if set_twice:
            raise InputError(f"{min(set_twice)} is the fit's own, and moves with it; leave it out")
        if not universe.calibrated:
            raise InputError("these data do not fix the scale of H; give h0")
        if "omega_m" in self._fixed:
            universe = universe.continued(self._fixed["omega_m"])

        self._universe = universe.central
        # Weights on the members, of shapes (members,) and (latents, members).
        self._centre = np.asarray(centre.weights)
        self._modes = np.array([curve.weights - self._centre for curve in moved_curves])
        has_matter = "omega_m" in fitted or "omega_m" in self._fixed
        histories = histories_of(result.average)
        kinks = histories.kind.kinks if histories else ()
        self.nodes = np.asarray(node_redshifts(float(universe.z_range[1]), has_matter, kinks))
        self._compiled = jax.jit(self._tabulate_history)

    def __call__(self, latent: np.ndarray) -> tuple[np.ndarray, dict[str, Scalar]]:
        """H/H₀ of shape `(nodes,)`, and the parameters, for `latent` of shape `(latents,)`."""
        weights = self._centre + latent @ self._modes
        with in_float64():
            return jax.device_get(self._compiled(weights))

    def check_reach(self, z: np.ndarray) -> None:
        """Refuse any redshift that the nodes do not cover."""
        is_covered = (z >= 0) & (z <= self.nodes[-1] * (1 + 1e-9))
        outside = z[~is_covered]
        if outside.size:
            raise InputError(
                f"z = {outside[0]:g} is outside this history, which runs from 0 to "
                f"{self.nodes[-1]:g}; omega_m continues one above its data"
            )

    def _tabulate_history(self, weights: Array) -> tuple[Array, dict[str, Scalar]]:
        members = to_underlying_curve(self._universe.source).average.members

        def evaluate_members(z: Array, order: int) -> Array:
            # This runs once, during tracing, and its values become constants of the program.
            with in_float64():
                return members(z, order)

        def evaluate_curve(z: Array, order: int) -> Array:
            if not members.shapes.averaged_in_squares:
                return jnp.tensordot(weights, evaluate_members(z, order), 1)
            assert order == 0
            return jnp.sqrt(jnp.tensordot(weights, evaluate_members(z, 0) ** 2, 1))

        # The redshifts at which a history reads its curve then stay known numbers.
        with jax.ensure_compile_time_eval():
            variation = Variation(evaluate_curve, {}, float, weights)
            history, fitted = build_history(self._universe, variation)
            expansion = history.hubble(jnp.asarray(self.nodes)) / history.today

        parameters = fitted | self._fixed | {"h0": history.today, "omega_k": history.omega_k}
        if "h0_r_d" in parameters and "r_d" not in parameters:
            parameters["r_d"] = parameters["h0_r_d"] / parameters["h0"]
        return expansion, parameters
