"""The curves that may be free beside the expansion, and their priors.

Each is set by its *departure* d(z) = g(t(z)) − g(0), where g is a sum of genes. Its null is d = 0.

    duality     η = D_L/((1 + z) D_M) = exp d        t = 1.25 z/(1 + z), so that η(0) = 1
    magnitude   M_B(z) − M_B(0) = d                  the same
    gravity     G_eff/G = exp d                      t = 1/(1 + z), so that G_eff = G at early times

Supernovae measure only 5 log10 η + M_B, so the first two have one prior and give one fit.
"""

import dataclasses
from collections.abc import Container, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import name_departure
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.probes.base import Probe, parameters_of, role_of
from gamejax.cosmology.probes.growth import Growth
from gamejax.cosmology.probes.supernovae import MAGNITUDES_PER_E_FOLD, Supernovae
from gamejax.inference.extension import CurvePrior, UnknownCurve
from gamejax.support.arguments import Choice, as_tuple
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError

# These are ln(1 + z), and Ω_Λ(z)/Ω_Λ(0) of ΛCDM with Ωm = 0.3.
_POWER_LAW = "-log(1 - 0.8*t)"
_FADING = "t**3/(0.3 + 0.7*t**3)"


class SecondKind(Choice):
    """What a second curve stands for."""

    DUALITY = "duality"
    MAGNITUDE = "magnitude"
    GRAVITY = "gravity"

    @property
    def is_ratio(self) -> bool:
        """Whether the curve is exp d, and not d itself."""
        return self is not SecondKind.MAGNITUDE

    @property
    def null(self) -> float:
        """The curve's value in the standard model."""
        return 1.0 if self.is_ratio else 0.0

    @property
    def parameter(self) -> str:
        """The name of the coefficient of `compute_shape`."""
        return "mu_0" if self is SecondKind.GRAVITY else "epsilon"

    @property
    def parameter_sigma(self) -> float:
        """The σ of that coefficient's prior."""
        return 0.5 if self is SecondKind.GRAVITY else 0.2

    def variable(self, z: Any) -> Any:
        """The genes' t."""
        return 1 / (1 + z) if self is SecondKind.GRAVITY else 1.25 * z / (1 + z)

    def to_curve(self, departure: Any, library: Any = jnp) -> Any:
        """The curve of that `departure`. `library` is numpy, JAX's, or sympy."""
        return library.exp(departure) if self.is_ratio else departure

    def compute_shape(self, z: np.ndarray) -> np.ndarray:
        """The departure of its form with one parameter, which the prior always holds."""
        if self is SecondKind.GRAVITY:
            return np.asarray(1 / (0.7 + 0.3 * (1 + z) ** 3))
        return np.asarray(self._per_e_fold * np.log1p(z))

    def build_prior(self, t: np.ndarray) -> CurvePrior:
        """The prior of g, read at `t`. It has no constant, and depends on no data."""
        if self is SecondKind.GRAVITY:
            always = ((_FADING, self.parameter_sigma),)
            return CurvePrior(t, 0.04, error=0.06, always=always, least_roughness_limit=25.0)
        unit = self._per_e_fold
        always = ((_POWER_LAW, self.parameter_sigma * unit),)
        return CurvePrior(
            t, 0.007 * unit, error=0.01 * unit, always=always, least_roughness_limit=25.0
        )

    def select_probes(self, probes: Sequence[Probe]) -> list[Probe]:
        """Those that the curve acts on."""
        acts_on = Growth if self is SecondKind.GRAVITY else Supernovae
        return [probe for probe in probes if isinstance(probe, acts_on)]

    @property
    def _per_e_fold(self) -> float:
        return MAGNITUDES_PER_E_FOLD if self is SecondKind.MAGNITUDE else 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class SecondCurve(UnknownCurve):
    """A second curve of a `JointModel`. A `predict` is given its departure at the nodes.

    g has one more node than those, in front, at t = 0.

    Attributes:
        z: the redshifts of the nodes, of shape `(m,)`.
        kind: what it stands for.
    """

    z: np.ndarray
    kind: SecondKind

    @property
    def shape(self) -> np.ndarray:
        """The g of its form with one parameter, when that is 1."""
        return self.to_genes(self.kind.compute_shape(self.z))

    def prior(self) -> CurvePrior:
        return self.kind.build_prior(np.r_[0, self.kind.variable(self.z)])

    def read(self, values: Any) -> Array:
        departure: Array = values[..., 1:] - values[..., :1]
        return departure

    def to_genes(self, departure: Numbers) -> np.ndarray:
        """A g that has this `departure`, from shape `(..., m)` to `(..., 1 + m)`."""
        return np.insert(np.asarray(departure), 0, 0.0, axis=-1)


def build_second_curves(likelihood: JointLikelihood, z: np.ndarray) -> dict[str, SecondCurve]:
    """Those that are free, at the nodes `z`, by their names in the model."""
    return {name_departure(name): SecondCurve(z, SecondKind(name)) for name in likelihood.free}


def check_free(free: object, probes: Sequence[Probe], given: Container[str]) -> tuple[str, ...]:
    """The names of the second curves in a fixed order, if the data can fix them.

    Args:
        free: a name, or several.
        probes: those of the fit.
        given: the parameters that the user gave, by name.
    """
    chosen = {SecondKind.named("free", name) for name in as_tuple(free)}
    if {SecondKind.DUALITY, SecondKind.MAGNITUDE} <= chosen:
        raise InputError(
            "supernovae measure only 5 log10 η(z) + M_B(z), so no data here can tell duality from "
            "magnitude; free one, and read it either way"
        )
    taken = {name for probe in probes for name in parameters_of(probe)}
    kinds = [kind for kind in SecondKind if kind in chosen]
    for kind in kinds:
        for name in taken & {kind.value, kind.parameter}:
            raise InputError(f"a free {kind} needs the name {name!r}; rename the probe's parameter")
        if kind is SecondKind.GRAVITY:
            _check_gravity(probes, given)
        else:
            _check_dimming(kind, probes)
    return tuple(kind.value for kind in kinds)


def _check_gravity(probes: Sequence[Probe], given: Container[str]) -> None:
    if not SecondKind.GRAVITY.select_probes(probes):
        raise InputError("gravity acts only on the growth of structure; add growth data")
    if "gamma" in given:
        raise InputError(
            "gamma replaces the growth equation, in which gravity acts; give gamma or free gravity"
        )
    if all(isinstance(probe, Growth) for probe in probes):
        raise InputError(
            "growth alone cannot tell gravity from the expansion; add bao, supernovae or "
            "chronometers"
        )


def _check_dimming(kind: SecondKind, probes: Sequence[Probe]) -> None:
    if not kind.select_probes(probes):
        raise InputError(f"{kind} acts only on supernovae; add them")
    # One anchor gives the scale of distances, and not their shape.
    others = {role_of(probe) for probe in probes if len(probe.data) > 1}
    if others <= {"supernovae", "cmb", "growth"}:
        raise InputError(
            f"supernovae cannot tell {kind} from the expansion, unless another probe measures "
            "that at their redshifts; add bao or chronometers"
        )
