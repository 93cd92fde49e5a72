"""The `Theory` behind `cobaya_theory`, apart so that Cobaya is imported only on use."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from cobaya.theory import Theory
from jax import Array
from numpy.typing import ArrayLike

from gamejax import limits
from gamejax.arguments import checked_count
from gamejax.arrays import Scalar
from gamejax.cosmology.background import SPEED_OF_LIGHT
from gamejax.cosmology.growth import growth
from gamejax.cosmology.realisations import Realisations
from gamejax.cosmology.tabulated import Tabulated
from gamejax.errors import InputError
from gamejax.precision import in_float64
from gamejax.results.draws import MODES
from gamejax.results.fit import Fit
from gamejax.storage import load

# Cobaya's names, which are CAMB's, for ours.
_DERIVED = {"H0": "h0", "omegam": "omega_m", "omegak": "omega_k", "rdrag": "r_d"}
_DERIVED |= {"sigma8": "sigma8", "ombh2": "omega_b"}
_HUBBLE_UNITS = {"km/s/Mpc": 1.0, "1/Mpc": 1 / SPEED_OF_LIGHT}


class Reconstructed(Theory):
    """The expansion history of a gamejax result, moved by standard normal latents."""

    path: str | None = None
    latents: int = MODES
    omega_m: float | None = None
    h0: float | None = None
    sigma8: float | None = None
    # Cobaya would take a mistake for a point of zero likelihood, and try another.
    stop_at_error: bool = True

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        """Each latent comes with its prior."""
        names = _latent_names((input_options or {}).get("latents", MODES))
        normal = {"dist": "norm", "loc": 0, "scale": 1}
        return defaults | {
            "params": {
                name: {"prior": dict(normal), "proposal": 0.5, "latex": f"u_{{{i}}}"}
                for i, name in enumerate(names)
            }
        }

    def initialize(self) -> None:
        self._names = _latent_names(self.latents)
        given = {"omega_m": self.omega_m, "h0": self.h0, "sigma8": self.sigma8}
        self._realisations = Realisations(self._held(), self.latents, given)
        _, parameters = self._realisations(np.zeros(self.latents))
        self._derived = {theirs: ours for theirs, ours in _DERIVED.items() if ours in parameters}

    def _held(self) -> Fit:
        if not self.path:
            raise InputError("give the theory the option path, which is a saved result")
        return load(self.path)

    def get_can_support_params(self) -> list[str]:
        return self._names

    def get_can_provide_params(self) -> list[str]:
        return list(self._derived)

    def must_provide(self, **requirements: Any) -> None:
        """Refuse now, with the cause, what no point of the run could give."""
        super().must_provide(**requirements)
        for name, options in requirements.items():
            if options and "z" in options:
                self._realisations.check_reach(np.asarray(options["z"], float))
            if name in ("fsigma8", "sigma8_z") and (
                lacking := {"omega_m", "sigma8"} - set(self._derived.values())
            ):
                raise InputError(f"{name} needs the option {min(lacking)}, which was not fitted")

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **inputs: float) -> bool:
        expansion, parameters = self._realisations(np.array([inputs[n] for n in self._names]))
        state["history"] = self._realisations.nodes, expansion, parameters
        state["derived"] = {name: float(parameters[ours]) for name, ours in self._derived.items()}
        return bool(np.all((expansion > 0) & np.isfinite(expansion)))

    def get_Hubble(self, z: ArrayLike, units: str = "km/s/Mpc") -> np.ndarray:  # noqa: N802
        """H(z), in `"km/s/Mpc"` or `"1/Mpc"`."""
        if units not in _HUBBLE_UNITS:
            raise InputError(f"units must be {' or '.join(_HUBBLE_UNITS)}, not {units!r}")
        return self._read(Tabulated.hubble, z) * (self._h0 * _HUBBLE_UNITS[units])

    def get_comoving_radial_distance(self, z: ArrayLike) -> np.ndarray:
        """D_C in Mpc."""
        return self._read(Tabulated.comoving_distance, z) * (SPEED_OF_LIGHT / self._h0)

    def get_angular_diameter_distance(self, z: ArrayLike) -> np.ndarray:
        """D_A in Mpc."""
        return self._read(Tabulated.angular_diameter_distance, z) * (SPEED_OF_LIGHT / self._h0)

    def get_sigma8_z(self, z: ArrayLike) -> np.ndarray:
        """σ8 D(z)."""
        return np.asarray(self._read(_grown, z)[0])

    def get_fsigma8(self, z: ArrayLike) -> np.ndarray:
        """f(z) σ8 D(z)."""
        return np.asarray(self._read(_grown, z).prod(axis=0))

    @property
    def _h0(self) -> float:
        return float(self.current_state["derived"]["H0"])

    def _read(self, quantity: Callable[[Tabulated, Array], Array], z: ArrayLike) -> np.ndarray:
        """Always an array, as Cobaya's likelihoods expect."""
        z = np.atleast_1d(np.asarray(z, float))
        self._realisations.check_reach(z)
        with in_float64():
            return np.asarray(_of_history(quantity, *self.current_state["history"], z))


def _latent_names(count: object) -> list[str]:
    limits.check("latents", checked := checked_count("latents", count, 1), MODES)
    return [f"latent_{i}" for i in range(checked)]


def _grown(history: Tabulated, z: Array) -> Array:
    """σ8 D, then f."""
    own = history.parameters
    factor, rate = growth(history, z, own["omega_m"], own.get("gamma"))
    return jax.numpy.stack([own["sigma8"] * factor, rate])


def _read_history(
    quantity: Callable[[Tabulated, Array], Array],
    nodes: Array,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    z: Array,
) -> Array:
    return quantity(Tabulated(nodes, expansion, parameters), z)


_of_history = jax.jit(_read_history, static_argnums=0)
