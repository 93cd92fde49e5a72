"""The result of a fit."""

import dataclasses
import os
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from sympy.core.parameters import distribute

from gamejax.data import checks
from gamejax.data.dataset import Dataset
from gamejax.ensemble import assembly, diagnostics
from gamejax.ensemble.band import ONE_SIGMA, Band, checked_level, from_variance
from gamejax.ensemble.curve import Curve, Members, reduce_members
from gamejax.ensemble.lcurve import LCurve, l_curve
from gamejax.ensemble.path_integral import PathIntegral
from gamejax.ensemble.refinement import refined
from gamejax.ensemble.weights import choose_lambda
from gamejax.errors import InputError
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.search.scheduling import Resources
from gamejax.search.setup import Setup
from gamejax.symbolic.family import as_points, cast, checked_order

if TYPE_CHECKING:
    from gamejax.ensemble.resampled import Resampled


@dataclasses.dataclass(frozen=True)
class Method:
    """How a result was made. `setup` is `None` where there was no search."""

    setup: Setup | None
    weighting: str
    roughness_range: tuple[float, float] | None
    band_degree: int


class Reconstruction(Curve):
    """A weighted average of symbolic fits. Call it for values and derivatives. A pytree.

    `reconstruct`, `combine` and `cosmology.reconstruct_jointly` make one. With `n` members:

    Attributes:
        members: `members(x, order=0)` has shape `(n, *x.shape)`.
        weights: shape `(n,)`, summing to 1.
        chi2: each member's exact χ², shape `(n,)`.
        roughness: each member's ∫f″² dx, shape `(n,)`; infinite, with weight 0, at a pole.
        history: each run's best χ² after each generation, shape `(n, generations)`.
        lambda_: the λ of the weights, in units of x³/y².
        x_range: the lowest and the highest x of the data.

    >>> import jax, gamejax as gj
    >>> data = gj.Dataset([0, 1, 2, 3], [0.0, 2.0, 8.0, 18.0], sigma=0.1)
    >>> fit = gj.combine(["x**2", "x**3"], data, offset="multiplicative")
    >>> round(float(fit(1.5)), 3), round(float(jax.grad(fit)(1.5)), 3)
    (4.5, 6.0)
    """

    chi2: Float[np.ndarray, " n"]
    roughness: Float[np.ndarray, " n"]
    history: Float[np.ndarray, "n generations"]
    lambda_: Any
    _path_integral: PathIntegral | None
    _likelihood: Likelihood
    # A leaf, or a new seed would recompile the user's functions; a float, for `jax.grad`.
    _seed: Float[np.ndarray, ""]
    _method: Method = eqx.field(static=True)

    def band(self, x: ArrayLike, order: int = 0, level: float = ONE_SIGMA) -> Band:
        """The paper's band for the `order`-th derivative, in the shape of `x`.

        It is not a 68% interval: for one that is, use `resample().band`.
        """
        if self._path_integral is None:
            raise InputError(
                "the paper's band needs direct measurements of the curve, which a joint fit "
                "lacks; use fit.resample() for errors, or fit.curve for values alone"
            )
        x, order = as_points(x), checked_order(order)
        value, variance = _paper_band(
            self.members, self.weights, self.x_range, self._path_integral, x, order
        )
        return from_variance(value, variance, checked_level(level))

    def sigma_ens(self, x: ArrayLike, order: int = 0) -> Array:
        """The paper's σ_ens, in the shape of `x`: the noise that the search leaves in the curve."""
        x, order = as_points(x), checked_order(order)
        value, variance = _paper_band(self.members, self.weights, self.x_range, None, x, order)
        return from_variance(value, variance, ONE_SIGMA).sigma

    @property
    def curve(self) -> Curve:
        """The averaged curve alone, without data or errors."""
        return self._with(self.members, self.weights)

    @property
    def setup(self) -> Setup | None:
        """The search's `Setup`; `None` for a result of `combine`."""
        return self._method.setup

    @property
    def seed(self) -> int:
        """The search's seed."""
        return int(self._seed)

    @property
    def weighting(self) -> str:
        """`"elbow"`, the paper's, or `"steady"`."""
        return self._method.weighting

    @property
    def data(self) -> Dataset:
        """The data of a single fit. For a joint one, see `residuals`."""
        if len(self._likelihood.datasets) > 1:
            raise InputError("a joint fit has several data sets; fit.residuals() gives each")
        return self._likelihood.datasets[0]

    @property
    def expressions(self) -> list[sympy.Expr]:
        """Each member as a sympy expression, with its offset applied."""
        with distribute(False):
            return [self.members.expression(i) for i in range(len(self.members))]

    @property
    def lcurve(self) -> LCurve:
        """The members' L-curve and its elbow, whichever weighting is in use."""
        return l_curve(np.asarray(self.chi2), np.asarray(self.roughness))

    @property
    def best(self) -> "Reconstruction":
        """The baseline GA: the usable member with the lowest χ², on its own."""
        index = int(np.argmin(np.where(self.members.usable, self.chi2, np.inf)))
        measured, history = jax.tree.map(
            lambda leaf: leaf[index, None], (self._measured, self.history)
        )
        return assemble(measured, self._likelihood, self._method, history, self.seed)

    def residuals(self) -> dict[str, Residuals]:
        """The averaged curve's residuals and χ² against each data set, by name."""
        with jax.enable_x64(True):
            return self._likelihood.residuals(self.curve)

    def diagnostics(self) -> diagnostics.Diagnostics:
        """Whether to trust this fit: a few numbers, and warnings in plain words."""
        return diagnostics.diagnose(self.weights, self.history, self.residuals())

    def reweight(self, weighting: str) -> "Reconstruction":
        """The same members under `"steady"` or `"elbow"` weights, with no new search."""
        method = dataclasses.replace(self._method, weighting=weighting)
        return assemble(self._measured, self._likelihood, method, self.history, self.seed)

    def refine(self, steps: int = 50) -> "Reconstruction":
        """Polish each member's constants on χ² + λR, with λ held. None ends worse than it began."""
        with jax.enable_x64(True):
            measured = refined(
                self._measured, self._likelihood, self.lambda_, self._method.roughness_range, steps
            )
        return assemble(
            measured, self._likelihood, self._method, self.history, self.seed, float(self.lambda_)
        )

    def with_data(
        self, y: ArrayLike | None = None, sigma: ArrayLike | None = None
    ) -> "Reconstruction":
        """The same members and λ against other `y` or `sigma`, differentiably.

        Offsets, χ², weights and the paper's band follow the data; correlations stay as they
        are. Both have shape `(rows,)`, over each data set in turn. It computes in the caller's
        precision.
        """
        rows = sum(len(data) for data in self._likelihood.datasets)
        likelihood = self._likelihood.with_values(
            checks.replacement("y", y, rows), checks.replacement("sigma", sigma, rows)
        )
        measured = assembly.remeasure(self._measured, likelihood)
        weights, path = assembly.weigh(measured, likelihood, self.lambda_, self._method.band_degree)
        changes = {"weights": weights, "_path_integral": path, "_likelihood": likelihood}
        return Reconstruction(**(fields_of(self) | measured._asdict() | changes))

    def resample(
        self,
        seed: int = 0,
        progress: bool | None = None,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "Resampled":
        """The calibrated uncertainty about this curve, from searches on noisy copies of the data.

        It costs one more ensemble. The arguments are those of `reconstruct`.
        """
        from gamejax.ensemble.resampling import resample

        return resample(self, seed, Resources(progress, workers, executor, checkpoint))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result to one file, atomically. `gamejax.load` reads it."""
        from gamejax.storage import save

        save(self, path)

    @property
    def _measured(self) -> assembly.Measured:
        return assembly.Measured(self.members, self.chi2, self.roughness)

    def __repr__(self) -> str:
        name = type(self).__name__
        # Under a JAX transformation the leaves are tracers, gradients or batches.
        if not isinstance(self.weights, np.ndarray) or self.weights.ndim != 1:
            return f"<{name}>"
        return f"<{name} {'; '.join(f'{k}: {v}' for k, v in self._facts().items())}>"

    def _repr_html_(self) -> str:
        return diagnostics.as_html(type(self).__name__, self._facts(), self.diagnostics().warnings)

    def _facts(self) -> dict[str, str]:
        datasets, effective = self._likelihood.datasets, 1 / np.sum(self.weights**2)
        return {
            "data": " + ".join(data.about.name for data in datasets),
            "x": "{:.4g} to {:.4g}".format(*self.x_range),
            "members": f"{len(self.members)}, {effective:.1f} effective",
            "best χ²": f"{np.min(self.chi2):.2f} for {sum(map(len, datasets))} points",
            "weights": f"{self.weighting}, λ = {self.lambda_:.3g}",
        } | ({"note": self._meaning.note} if self._meaning.note else {})


def fields_of(fit: Reconstruction) -> dict[str, Any]:
    """The fields that make `fit` a `Reconstruction`, without any that a subclass adds."""
    return {field.name: getattr(fit, field.name) for field in dataclasses.fields(Reconstruction)}


def assemble(
    measured: assembly.Measured,
    likelihood: Likelihood,
    method: Method,
    history: np.ndarray,
    seed: int,
    lambda_: float | None = None,
) -> Reconstruction:
    """Weigh the members and fit the band. Every kind of fit ends here."""
    members, chi2, roughness = measured = jax.device_get(measured)
    if not members.usable.any():
        raise InputError(
            "no member is finite, and smooth enough to have a roughness, across the data; "
            "look for a pole, or set roughness_range to avoid an infinite f″ at the edge"
        )
    if lambda_ is None:
        lambda_ = choose_lambda(method.weighting, chi2, roughness)
    with jax.enable_x64(True):
        weights, path = jax.device_get(
            assembly.weigh(measured, likelihood, np.array(lambda_), method.band_degree)
        )
    return Reconstruction(
        members=members,
        weights=weights,
        x_range=np.array(likelihood.x_range, float),
        _meaning=likelihood.meaning,
        chi2=chi2,
        roughness=roughness,
        history=history,
        lambda_=np.float64(lambda_),
        _path_integral=path,
        _likelihood=likelihood,
        _seed=np.array(seed, float),
        _method=method,
    )


@partial(jax.jit, static_argnames="order")
def _paper_band(
    members: Members, weights: Array, x_range: Any, path: PathIntegral | None, x: Array, order: int
) -> tuple[Array, Array]:
    """The curve and σ_ens², plus δf² where there is a `path`."""
    weights, x_range, path = cast((weights, x_range, path), x.dtype)

    def mean_and_variance(values: Array) -> Array:
        mean = jnp.matmul(weights, values, precision="highest")
        return jnp.stack([mean, jnp.sum((weights[:, None] * (values - mean[None])) ** 2, axis=0)])

    value, variance = reduce_members(mean_and_variance, members, x, order)
    return value, variance + (0 if path is None else path.evaluate(x, x_range, order) ** 2)
