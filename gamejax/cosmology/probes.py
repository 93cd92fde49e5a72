"""Probes: data, and what an expansion history predicts for them."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.errors import InputError

_BAO_QUANTITIES = ("D_M", "D_H", "D_V")


class Background(NamedTuple):
    """A candidate history at a probe's redshifts, free of H₀. Every field has the shape of `z`.

    Attributes:
        z: the redshifts.
        expansion: H/H₀.
        comoving_distance: along the line of sight, in units of c/H₀.
        transverse_distance: D_M, in units of c/H₀.
    """

    z: Array
    expansion: Array
    comoving_distance: Array
    transverse_distance: Array


class Probe(eqx.Module):
    """Data for a joint fit. Subclass it and write `predict` with `jax.numpy`.

    Attributes:
        data: the measurements; `data.x` is the redshift.
        offset: the probe's own nuisance constant, marginalised in closed form:
            `"multiplicative"`, `"additive"` or `None`.
        smooth: set it if `predict` is a smooth function of `background` that never looks at
            `data`. A large data set is then compressed onto nodes.

    >>> import gamejax as gj
    >>> class AlcockPaczynski(gj.cosmology.Probe):
    ...     def predict(self, background):
    ...         return background.transverse_distance * background.expansion
    >>> probe = AlcockPaczynski(gj.Dataset([0.5, 1.0, 2.0], [0.58, 1.36, 3.6], sigma=0.05))
    """

    data: Dataset
    offset: ClassVar[str | None] = None
    smooth: ClassVar[bool] = False

    @abc.abstractmethod
    def predict(self, background: Background) -> Array:
        """The measured quantity at `background.z`, before the offset."""


class Chronometers(Probe):
    """H(z). The factor is H₀."""

    offset = "multiplicative"
    smooth = True

    def predict(self, background: Background) -> Array:
        return background.expansion


class Supernovae(Probe):
    """μ(z). The added constant is 25 + 5 log10(c / H₀ in Mpc), plus any error of calibration."""

    offset = "additive"
    smooth = True

    def predict(self, background: Background) -> Array:
        return 5 * jnp.log10((1 + background.z) * background.transverse_distance)


class Bao(Probe):
    """Distances over r_d. The factor is c / (H₀ r_d)."""

    offset = "multiplicative"

    def __check_init__(self) -> None:
        quantities = self.data.about.quantities
        if len(quantities) != len(self.data) or not set(quantities) <= set(_BAO_QUANTITIES):
            raise InputError(
                f"BAO data must say which of {', '.join(_BAO_QUANTITIES)} each row is: "
                "Dataset(..., about=About(quantities=(...)))"
            )

    def predict(self, background: Background) -> Array:
        transverse, radial = background.transverse_distance, 1 / background.expansion
        averaged = jnp.exp(jnp.log(background.z * transverse**2 * radial) / 3)
        quantities = np.array(self.data.about.quantities)
        return jnp.where(
            quantities == "D_M", transverse, jnp.where(quantities == "D_H", radial, averaged)
        )


class Detached(Probe):
    """A user's probe as a saved file holds it: its data, but not its code."""

    saved_as: str = eqx.field(static=True)

    def predict(self, background: Background) -> Array:
        raise InputError(
            f"a file holds no code, so the probe {self.data.about.name!r} cannot predict; "
            "give its class again: load(path, probes=[YourProbe])"
        )


BUILT_IN: dict[str, type[Probe]] = {
    "chronometers": Chronometers,
    "supernovae": Supernovae,
    "bao": Bao,
}
