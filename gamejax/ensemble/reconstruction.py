"""The result of the paper's method, with the paper's band or with draws."""

import dataclasses
import os
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.ensemble import assembly, resampling
from gamejax.ensemble.assembly import ScoredMembers
from gamejax.ensemble.diagnostics import diagnose
from gamejax.ensemble.lcurve import LCurve, l_curve
from gamejax.ensemble.method import SearchMethod, Step
from gamejax.ensemble.paper_band import compute_ensemble_sigma
from gamejax.ensemble.refinement import refine_members
from gamejax.ensemble.weights import ELBOW
from gamejax.execution.resources import Executor, Resources
from gamejax.likelihood.base import Likelihood
from gamejax.results.diagnostics import Diagnostics
from gamejax.results.draws import Scatter
from gamejax.results.fit import DrawnFit, Fit
from gamejax.results.uncertainty import Uncertainty
from gamejax.search.setup import Setup
from gamejax.support.arguments import check_count, check_order
from gamejax.support.arrays import Numbers, is_traced, on_host
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64
from gamejax.support.record import Record


class Reconstruction(Fit):
    """A weighted average of symbolic fits. Call it for values and derivatives. A pytree.

    `reconstruct`, `combine` and `cosmology.reconstruct_jointly` make one. Its `band` is the
    paper's, which is not a 68% interval: for one that is, use `resample().band`. With `n` members:

    Attributes:
        members: `members(x, order=0)` has shape `(n, *x.shape)`.
        weights: shape `(n,)`, summing to 1.
        chi2: each member's exact χ², shape `(n,)`.
        roughness: each member's ∫f″² dx, shape `(n,)`; infinite, with weight 0, at a pole.
        penalty: the R in its weight, exp(−(χ² + λR)/2). It is `roughness`, except that the steady
            weights leave out the curvature of an ansatz.
        history: each run's best χ² after each generation, shape `(n, generations)`.
        lambda_: the λ of the weights, in units of x³/y².

    >>> import jax, gamejax as gj
    >>> data = gj.Dataset([0, 1, 2, 3], [0.0, 2.0, 8.0, 18.0], sigma=0.1)
    >>> fit = gj.combine(["x**2", "x**3"], data, offset="multiplicative")
    >>> round(float(fit(1.5)), 3), round(float(jax.grad(fit)(1.5)), 3)
    (4.5, 6.0)
    """

    method: SearchMethod
    chi2: Numbers
    roughness: Numbers
    penalty: Numbers
    history: np.ndarray
    lambda_: float

    def sigma_ens(self, x: ArrayLike, order: int = 0) -> Array:
        """The noise that the search leaves in the curve, in the shape of `x`.

        σ_ens² = Σ_j w_j² (f_j − f)², the paper's (2.26).
        """
        return self._at(x, partial(compute_ensemble_sigma, self.average, order=check_order(order)))

    @property
    def setup(self) -> Setup | None:
        """The search's `Setup`; `None` for a result of `combine`."""
        return self.method.setup

    @property
    def weighting(self) -> str:
        """`"elbow"`, the paper's, or `"steady"`."""
        return self.method.weighting.name

    @property
    def lcurve(self) -> LCurve:
        """The members' L-curve and its elbow, whichever weighting is in use."""
        return l_curve(np.asarray(self.chi2), np.asarray(self.roughness))

    @property
    def best_index(self) -> int:
        """Which usable member has the lowest χ²."""
        return int(np.argmin(np.where(self.members.usable, self.chi2, np.inf)))

    @property
    def best(self) -> "Reconstruction":
        """The baseline GA, the paper's (2.5): the usable member with the lowest χ², on its own."""
        index = self.best_index

        def keep_best_row(leaf: Numbers) -> Numbers:
            return leaf[index, None]

        scored, history = jax.tree.map(keep_best_row, (self._scored_members, self.history))
        fit = assemble(scored, self.likelihood, self.method.add_step("best"), history)
        return self._carry_band_to(fit)

    def diagnostics(self) -> Diagnostics:
        """Whether to trust this fit: a few numbers, and warnings in plain words."""
        return diagnose(self.weights, self.history, self.residuals())

    def reweight(self, weighting: str) -> "Reconstruction":
        """The same members under `"steady"` or `"elbow"` weights, with no new search.

        `"elbow"` gives the paper's result, with the paper's band even if this fit has draws.
        """
        method = self.method.add_step("reweight", weighting)
        with in_float64():
            scored = assembly.set_penalty(self._scored_members, self.likelihood, method)
        fit = assemble(scored, self.likelihood, method, self.history)
        return fit if method.weighting == ELBOW else self._carry_band_to(fit)

    def refine(self, steps: int = 50) -> "Reconstruction":
        """Polish each member's constants on χ² + λR, with λ held. None ends worse than it began."""
        steps = check_count("steps", steps, 1)
        method = self.method.add_step("refine", steps)
        lambda_ = float(self.lambda_)
        with in_float64():
            scored = refine_members(self._scored_members, self.likelihood, lambda_, method, steps)
        fit = assemble(scored, self.likelihood, method, self.history, lambda_)
        return self._carry_band_to(fit)

    def with_data(
        self, y: ArrayLike | None = None, sigma: ArrayLike | None = None
    ) -> "Reconstruction":
        """The same members and λ against other `y` or `sigma`, differentiably.

        Offsets, χ², weights and the paper's band follow the data; correlations stay as they
        are. Both have shape `(rows,)`, over each data set in turn.
        """
        with self._replacing_data(y, sigma) as likelihood:
            scored = assembly.rescore_members(self._scored_members, likelihood)
            degree = self.method.band_degree
            weights, band = assembly.weigh_members(scored, likelihood, self.lambda_, degree)
        changes = on_host({"weights": weights, "uncertainty": band, **scored._asdict()})
        method = dataclasses.replace(self.method, repeatable=np.zeros(()))
        fields = _collect_fields(self, likelihood=likelihood, method=method, **changes)
        return self._carry_band_to(Reconstruction(**fields))

    def resample(
        self,
        seed: int = 0,
        progress: bool | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "Resampled":
        """The calibrated uncertainty about this curve, from searches on noisy copies of the data.

        It costs one more ensemble, or up to six of a small one. Its arguments are `reconstruct`'s.
        """
        resources = Resources(progress, workers, executor, checkpoint)
        average, likelihood, method = jax.device_get((self.average, self.likelihood, self.method))
        scatter = resampling.search_noisy_copies(average, likelihood, method, seed, resources)
        return attach_scatter(self._drop_draws(), scatter)

    @property
    def _scored_members(self) -> ScoredMembers:
        return ScoredMembers(self.members, self.chi2, self.roughness, self.penalty)

    def _carry_band_to(self, fit: "Reconstruction") -> "Reconstruction":
        """`fit`, which was made from this one, with this one's kind of band."""
        return fit

    def _drop_draws(self) -> "Reconstruction":
        return self

    def _record(self) -> Record:
        arrays = {name: getattr(self, name) for name in ("chi2", "roughness", "penalty", "history")}
        return super()._record() | Record(arrays={**arrays, "lambda": self.lambda_})

    def _facts(self) -> dict[str, str]:
        points = sum(len(data) for data in self.likelihood.datasets)
        effective = 1 / np.sum(self.weights**2)
        return super()._facts() | {
            "members": f"{len(self.members)}, {effective:.1f} effective",
            "best χ²": f"{np.min(self.chi2):.2f} for {points} points",
            "weights": f"{self.weighting}, λ = {self.lambda_:.3g}",
        }


class Resampled(DrawnFit, Reconstruction):
    """A `Reconstruction` with draws of its curve, scattered about it as its error is. A pytree.

    `Reconstruction.resample` makes one. Its `band` is the calibrated one: the central interval
    of the draws. Its `len` is their number. `best`, `refine`, `with_data` and
    `reweight("steady")` keep the draws' scatter, about the new curve.

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> draws = gj.reconstruct(gj.datasets.cosmic_chronometers(), quick).resample(seed=0)
    >>> band = draws.band(0.5, level=0.95)
    >>> bool(band.lower < band.value < band.upper), draws.covariance([0.5, 1.0], (0, 1)).shape
    (True, (4, 4))
    """

    method: SearchMethod
    uncertainty: Scatter
    _paper_band: Uncertainty

    @property
    def fit(self) -> Reconstruction:
        """The same fit without its draws, whose `band` is the paper's."""
        return Reconstruction(**_collect_fields(self, uncertainty=self._paper_band))

    def readings(self) -> dict[str, Reconstruction]:  # type: ignore[override]
        """This fit with its draws, then the paper's result: its weights and its band."""
        paper = self.fit if self.method.weighting == ELBOW else self.reweight(ELBOW.name)
        return {**super().readings(), **paper.readings()}

    def _carry_band_to(self, fit: Reconstruction) -> Reconstruction:
        old_errors = [data.sigma for data in self.likelihood.datasets]
        new_errors = [data.sigma for data in fit.likelihood.datasets]
        if not all(map(_have_same_values, old_errors, new_errors)):
            warn(
                "the draws were made with the old errors, and keep their scatter; for a band that "
                "follows the new errors, call resample() again, or fit.with_data for the paper's"
            )
        return attach_scatter(fit, self.uncertainty)

    def _drop_draws(self) -> Reconstruction:
        return self.fit

    def _record(self) -> Record:
        return super()._record() | self._paper_band.record()


def _have_same_values(one: Numbers, other: Numbers) -> bool:
    """Whether two arrays are known to be equal. Traced values cannot be compared."""
    if one is other:
        return True
    return not is_traced((one, other)) and np.array_equal(one, other)


def attach_scatter(fit: Reconstruction, scatter: Scatter) -> Resampled:
    """`fit`, which has the paper's band, with draws about its curve."""
    return Resampled(**_collect_fields(fit, uncertainty=scatter), _paper_band=fit.uncertainty)


def _collect_fields(fit: Reconstruction, **changes: object) -> dict[str, Any]:
    """The fields that make `fit` a `Reconstruction`, without any that a subclass adds."""
    names = (field.name for field in dataclasses.fields(Reconstruction))
    return {name: getattr(fit, name) for name in names} | changes


def assemble(
    scored: ScoredMembers,
    likelihood: Likelihood,
    method: SearchMethod,
    history: np.ndarray,
    lambda_: float | None = None,
) -> Reconstruction:
    """Weigh the members and fit the band. Every kind of fit ends here.

    Args:
        scored: `n` members, with their χ² and roughness.
        likelihood: the data.
        method: the rule for λ, and the degree of the band.
        history: each run's best χ² after each generation, shape `(n, generations)`.
        lambda_: a λ to keep; if `None`, the method's rule chooses one.

    Returns:
        The fit, with the paper's band.
    """
    scored = jax.device_get(scored)
    if not scored.members.usable.any():
        raise InputError(
            "no member is finite, and smooth enough to have a roughness, across the data; "
            "look for a pole, or set roughness_range to avoid an infinite f″ at the edge"
        )
    if lambda_ is None:
        lambda_ = method.weighting.choose_lambda(scored.chi2, scored.penalty)
    with in_float64():
        degree = method.band_degree
        weights, band = assembly.weigh_members(scored, likelihood, np.array(lambda_), degree)
        weights, band = jax.device_get((weights, band))
    return Reconstruction(
        **scored._asdict(),
        weights=weights,
        quantity=likelihood.quantity,
        uncertainty=band,
        likelihood=likelihood,
        method=method,
        history=history,
        lambda_=np.float64(lambda_),
    )


def replay_steps(fit: Reconstruction, steps: Iterable[Step]) -> Reconstruction:
    """`fit` after the `steps` that a `SearchMethod` recorded."""
    for name, argument in steps:
        # `best` is a property; `refine` and `reweight` are methods of one argument.
        fit = fit.best if name == "best" else getattr(fit, name)(argument)
    return fit
