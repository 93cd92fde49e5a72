"""Dark energy with a few parameters and no genes: ΛCDM, w0waCDM, and w in bins.

In each, w(z) = −1 + Σ_i (θ_i − θ_i,Λ) φ_i(z), where θ_Λ are the parameters of ΛCDM. So

    ln(ρ_de/ρ_de,0) = Σ_i (θ_i − θ_i,Λ) · 3 ∫₀ᶻ φ_i d ln(1 + z).
"""

import abc
import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import sympy

from gamejax.cosmology.background.contents import Contents
from gamejax.cosmology.labels import MOST_BINS
from gamejax.cosmology.model.curves import CurveKind, contents_of
from gamejax.support.arrays import real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import Prior, UniformPrior

_HIGHEST_EDGE = 10.0
_BINS = "bins="
_SIGMA = ":sigma="


class Coefficient(NamedTuple):
    """A parameter of w: its prior, and its value in ΛCDM."""

    prior: Prior | UniformPrior
    in_lcdm: float

    @property
    def sigma(self) -> float:
        """The standard deviation of its prior."""
        if isinstance(self.prior, UniformPrior):
            return (self.prior.high - self.prior.low) / math.sqrt(12)
        return float(self.prior.sigma)


class Parametric(abc.ABC):
    """A `curve` whose rise is linear in its `coefficients`. It is read as a `CurveKind` is."""

    has_matter: ClassVar[bool] = True
    # The curve of genes of which it is a special case.
    free_curve: ClassVar[CurveKind] = CurveKind.DARK_ENERGY

    @property
    @abc.abstractmethod
    def value(self) -> str:
        """The text that stands for it as `curve`."""

    @property
    @abc.abstractmethod
    def coefficients(self) -> dict[str, Coefficient]:
        """Its parameters, by name."""

    @abc.abstractmethod
    def list_shapes(self, z: Any, library: Any = jnp) -> list[Any]:
        """What a unit of each coefficient adds to the rise. `library` is numpy, JAX's, or sympy."""

    @property
    def kinks(self) -> tuple[float, ...]:
        """The redshifts at which w jumps."""
        return ()

    def rise(self, z: Any, parameters: Mapping[str, Any], library: Any = jnp) -> Any:
        """ln(ρ_de/ρ_de,0). The parameters must broadcast against `z`."""
        terms = zip(self.coefficients.items(), self.list_shapes(z, library), strict=True)
        return sum((parameters[name] - each.in_lcdm) * shape for (name, each), shape in terms)

    def density(self, z: Any, parameters: Mapping[str, Any]) -> Any:
        """Ω_de ρ_de(z)/ρ_de(0), from the coefficients and the contents in `parameters`."""
        return self.dark_energy(self.rise(z, parameters), contents_of(parameters))

    def dark_energy(self, rise: Any, contents: Contents, library: Any = jnp) -> Any:
        """Ω_de ρ_de(z)/ρ_de(0)."""
        return self.free_curve.dark_energy(rise, contents, library)

    def expansion(self, z: Any, rise: Any, contents: Contents, library: Any = jnp) -> Any:
        """E = H/H₀."""
        return self.free_curve.expansion(z, rise, contents, library)


@dataclasses.dataclass(frozen=True)
class ConstantDensity(Parametric):
    """ΛCDM: w = −1."""

    @property
    def value(self) -> str:
        return "lcdm"

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        return {}

    def list_shapes(self, z: Any, library: Any = jnp) -> list[Any]:
        return []


@dataclasses.dataclass(frozen=True)
class LinearW(Parametric):
    """w0waCDM: w = w0 + wa z/(1 + z) (Chevallier and Polarski 2001; Linder 2003)."""

    @property
    def value(self) -> str:
        return "w0wa"

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        return {
            "w0": Coefficient(UniformPrior(-3.0, 1.0), -1.0),
            "wa": Coefficient(UniformPrior(-3.0, 2.0), 0.0),
        }

    def list_shapes(self, z: Any, library: Any = jnp) -> list[Any]:
        log_stretch = library.log(1 + z)
        return [3 * log_stretch, 3 * (log_stretch - z / (1 + z))]


@dataclasses.dataclass(frozen=True, init=False)
class BinnedW(Parametric):
    """A `curve` of `infer_jointly` in which w is constant within each bin of redshift.

    The parameters are `w_1`, `w_2`, …, each with its own Gaussian prior about −1. A bin holds its
    upper edge. Above the last edge w is −1.

    Args:
        edges: rising redshifts from 0, up to 10. The last may be infinite.
        sigma: that of each prior.

    >>> import gamejax as gj
    >>> gj.cosmology.BinnedW([0, 0.5, 2.33]).value
    'bins=0,0.5,2.33'
    """

    edges: tuple[float, ...]
    sigma: float

    def __init__(self, edges: Sequence[float], sigma: float = 1.0) -> None:
        if isinstance(sigma, bool) or not isinstance(sigma, Real) or not 0 < sigma < math.inf:
            raise InputError(f"sigma, of the prior on each w, must be above 0, not {sigma!r}")
        object.__setattr__(self, "edges", _check_edges(edges))
        object.__setattr__(self, "sigma", float(sigma))

    @property
    def value(self) -> str:
        """The text that stands for it as `curve`, as on the command line."""
        text = _BINS + ",".join(map(_write_number, self.edges))
        return text if self.sigma == 1 else text + _SIGMA + _write_number(self.sigma)

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """The prior of each bin's w, by the name of its parameter."""
        each = Coefficient(Prior(-1.0, self.sigma), -1.0)
        return {f"w_{number}": each for number in range(1, len(self.edges))}

    @property
    def kinks(self) -> tuple[float, ...]:
        """The redshifts at which w jumps."""
        return tuple(edge for edge in self.edges if 0 < edge < math.inf)

    def list_shapes(self, z: Any, library: Any = jnp) -> list[Any]:
        """What a unit of each bin's w adds to ln ρ_de at `z`."""
        return [
            3 * library.log((1 + _clip_to_bin(z, low, high, library)) / (1 + low))
            for low, high in itertools.pairwise(self.edges)
        ]


LCDM = ConstantDensity()
W0WA = LinearW()

# What `curve` may be, once it is read.
AnyCurve: TypeAlias = CurveKind | Parametric


def read_curve(curve: object) -> AnyCurve:
    """What the `curve` of `infer_jointly`, of the command line or of a file stands for."""
    if isinstance(curve, Parametric):
        return curve
    by_name: dict[str, AnyCurve] = {kind.value: kind for kind in (*CurveKind, LCDM, W0WA)}
    if isinstance(curve, str) and curve.startswith(_BINS):
        return _read_bins(curve)
    if not isinstance(curve, str) or curve not in by_name:
        raise InputError(
            f"curve must be one of {', '.join(by_name)}, or bins such as bins=0,0.3,0.6,1, "
            f"not {curve!r:.80}"
        )
    return by_name[curve]


def _read_bins(text: str) -> BinnedW:
    edges, has_sigma, sigma = text.removeprefix(_BINS).partition(_SIGMA)
    try:
        numbers = [float(edge) for edge in edges.split(",")]
        width = float(sigma) if has_sigma else 1.0
    except ValueError:
        raise InputError(
            f"cannot read the curve {text!r:.80}; write the edges as bins=0,0.3,0.6,1, or with "
            "the width of each prior as bins=0,0.3,0.6,1:sigma=0.5"
        ) from None
    return BinnedW(numbers, width)


def _check_edges(edges: Sequence[float]) -> tuple[float, ...]:
    z = real_array("edges", edges)
    if z.ndim != 1 or not 2 <= len(z) <= MOST_BINS + 1:
        raise InputError(
            f"edges must list 2 to {MOST_BINS + 1} redshifts, such as [0, 0.3, 0.6, 1], not "
            f"{edges!r:.80}"
        )
    if z[0] != 0 or not np.all(z[1:] > z[:-1]):
        raise InputError(f"the edges of the bins must start at 0 and rise, not {z.tolist()}")
    if np.any(z[np.isfinite(z)] > _HIGHEST_EDGE):
        raise InputError(
            f"no edge may lie above z = {_HIGHEST_EDGE:g}; for a last bin with no end, give inf"
        )
    return tuple(np.abs(z).astype(float).tolist())


def _write_number(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(value).removesuffix(".0")


def _clip_to_bin(z: Any, low: float, high: float, library: Any) -> Any:
    """The nearest redshift of the bin. Its derivative is 1 at `high`, and at `low` only today."""
    if library is sympy:
        above = sympy.Max(z, low) if low else z
        return above if math.isinf(high) else sympy.Min(above, high)
    above = library.where(z > low, z, low) if low else z
    return library.where(z > high, high, above)
