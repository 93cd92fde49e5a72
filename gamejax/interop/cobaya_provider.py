"""The `Theory` behind `cobaya_theory`, apart so that Cobaya is imported only on use."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from cobaya.theory import Theory
from jax import Array
from numpy.typing import ArrayLike

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT
from gamejax.cosmology.background.growth import growth
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.expansion.realisations import require_draws
from gamejax.interop.fingerprint import compute_fingerprint
from gamejax.interop.latents import MOST_LATENTS, WANTED_WIDTH, LatentHistories, Latents
from gamejax.results.draws import MODES
from gamejax.results.fit import DrawnFit, Fit
from gamejax.storage import load
from gamejax.support import limits
from gamejax.support.arguments import check_count
from gamejax.support.arrays import Scalar
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64

# From Cobaya's names of derived parameters, which are CAMB's, to ours.
_DERIVED = {
    "H0": "h0",
    "omegam": "omega_m",
    "omegak": "omega_k",
    "rdrag": "r_d",
    "sigma8": "sigma8",
    "ombh2": "omega_b",
}
_HUBBLE_UNITS = {"km/s/Mpc": 1.0, "1/Mpc": 1 / SPEED_OF_LIGHT}
_NOT_THE_SAME = (
    "this chain began with another result ({old}) than the one given now ({new}), so it cannot go "
    "on; give it the first again, or start a new chain with another output or with force"
)


class Reconstructed(Theory):
    """The expansion history of a gamejax result, moved by standard normal latents.

    Its `version` is the result's fingerprint, which Cobaya saves and compares when it resumes.
    """

    path: str | None = None
    latents: int | str = MODES
    omega_m: float | None = None
    h0: float | None = None
    sigma8: float | None = None
    # Cobaya would take a mistake for a point of zero likelihood, and try another.
    stop_at_error: bool = True

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        """Add the result's fingerprint, and each latent with its prior."""
        options = input_options or {}
        count = options.get("latents", MODES)
        try:
            result = cls._read_result(options)
        except InputError:
            # A finished chain can be read without its result. To run, `initialize` refuses.
            if count == "auto":
                count = MODES
        else:
            defaults = defaults | {"version": compute_fingerprint(result)}
            if count == "auto":
                count = Latents(result).choose_count()

        params = {}
        for index, name in enumerate(_name_latents(count)):
            params[name] = {
                "prior": {"dist": "norm", "loc": 0, "scale": 1},
                "proposal": 0.5,
                "latex": f"u_{{{index}}}",
            }
        return defaults | {"params": params}

    @classmethod
    def compare_versions(cls, version_a: str, version_b: str, equal: bool = True) -> bool:
        """Refuse to resume a chain of the result `version_a` with another."""
        if version_a != version_b:
            raise InputError(_NOT_THE_SAME.format(old=version_a, new=version_b))
        return equal

    def get_version(self) -> str:
        return self._fingerprint

    def initialize(self) -> None:
        result = self._read_result(vars(self))
        self._fingerprint = compute_fingerprint(result)
        # A run from a chain's own updated.yaml brings the old fingerprint as an option.
        if self.version:
            self.compare_versions(str(self.version), self._fingerprint)
        latents = Latents(result)
        requested_count = latents.choose_count() if self.latents == "auto" else self.latents
        self._names = _name_latents(requested_count)
        count = len(self._names)
        options = {"omega_m": self.omega_m, "h0": self.h0, "sigma8": self.sigma8}
        self._realisations = LatentHistories(latents, count, options)
        _, parameters = self._realisations(np.zeros(count))
        self._derived = {theirs: ours for theirs, ours in _DERIVED.items() if ours in parameters}
        self._report_width(latents, count)

    @classmethod
    def _read_result(cls, options: Mapping[str, Any]) -> DrawnFit:
        if not options.get("path"):
            raise InputError("give the theory the option path, which is a saved result")
        return require_draws(load(options["path"]))

    def _report_width(self, latents: Latents, count: int) -> None:
        kept = latents.kept_widths[count - 1]
        report = f"{count} latents keep at least {kept:.0%} of the width of the result's bands"
        auto_count = latents.choose_count()
        if auto_count > count:
            auto_kept = latents.kept_widths[auto_count - 1]
            report += f"; latents='auto' takes {auto_count}, which keep {auto_kept:.0%}"
        if kept < WANTED_WIDTH:
            self.mpi_warning("%s", report)
        else:
            self.mpi_info("%s", report)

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
            if name in ("fsigma8", "sigma8_z"):
                self._check_growth_parameters(name)

    def _check_growth_parameters(self, requirement: str) -> None:
        for parameter in ("omega_m", "sigma8"):
            if parameter not in self._derived.values():
                raise InputError(
                    f"{requirement} needs the option {parameter}, which was not fitted"
                )

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **inputs: float) -> bool:
        """Tabulate the history of these latents, and say whether it expands at every node."""
        latent = np.array([inputs[name] for name in self._names])
        expansion, parameters = self._realisations(latent)
        state["history"] = (self._realisations.nodes, expansion, parameters)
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
        sigma8_z, _ = self._read(_compute_growth, z)
        return np.asarray(sigma8_z)

    def get_fsigma8(self, z: ArrayLike) -> np.ndarray:
        """f(z) σ8 D(z)."""
        sigma8_z, growth_rate = self._read(_compute_growth, z)
        return np.asarray(sigma8_z * growth_rate)

    @property
    def _h0(self) -> float:
        return float(self.current_state["derived"]["H0"])

    def _read(self, quantity: Callable[[Tabulated, Array], Array], z: ArrayLike) -> np.ndarray:
        """`quantity` of the current history: always an array, as Cobaya's likelihoods expect."""
        z = np.atleast_1d(np.asarray(z, float))
        self._realisations.check_reach(z)
        nodes, expansion, parameters = self.current_state["history"]
        with in_float64():
            return np.asarray(_read_history(quantity, nodes, expansion, parameters, z))


@dataclasses.dataclass(frozen=True, eq=False)
class Held:
    """A result among Cobaya's options, which Cobaya copies often, and writes out as `true`."""

    result: Fit

    def __deepcopy__(self, memo: object) -> Self:
        return self


class InMemory(Reconstructed):
    """The same theory, for a result that is in no file."""

    result: Any = None

    @classmethod
    def _read_result(cls, options: Mapping[str, Any]) -> DrawnFit:
        held = options.get("result")
        if not isinstance(held, Held):
            raise InputError(
                "this run's result was in memory, and Cobaya's files do not hold it; give "
                "cobaya.run the theory of cobaya_theory(result) again"
            )
        return require_draws(held.result)


def _name_latents(count: object) -> list[str]:
    checked = check_count("latents", count, 1)
    limits.check("latents", checked, MOST_LATENTS)
    return [f"latent_{i}" for i in range(checked)]


def _compute_growth(history: Tabulated, z: Array) -> Array:
    """σ8 D(z) and f(z), stacked to the shape `(2, *z.shape)`."""
    parameters = history.parameters
    factor, rate = growth(history, z, parameters["omega_m"], parameters.get("gamma"))
    return jnp.stack([parameters["sigma8"] * factor, rate])


@partial(jax.jit, static_argnums=0)
def _read_history(
    quantity: Callable[[Tabulated, Array], Array],
    nodes: Array,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    z: Array,
) -> Array:
    return quantity(Tabulated(nodes, expansion, parameters), z)
