"""The result of `infer`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gamejax.data import checks
from gamejax.data.dataset import About, Dataset, with_about
from gamejax.inference.evidence.estimate import Evidence, remember_estimates
from gamejax.inference.evidence.of_models import estimate_evidence_of_model
from gamejax.inference.formulas.short_formula import (
    Formula,
    Source,
    find_shortest_formula,
    list_formulas,
)
from gamejax.inference.linear.reduction import choose_grid
from gamejax.inference.mcmc.convergence import WORST_R_HAT
from gamejax.inference.mcmc.evidence import effective_parameters
from gamejax.inference.posterior.derived import derive_band
from gamejax.inference.posterior.direct_evidence import estimate_direct_evidence
from gamejax.inference.posterior.fitted_errors import FittedErrors, Outlier, outlier_run_warnings
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.mixture import Mixture, sums_of
from gamejax.inference.posterior.new_data import update_for_new_data
from gamejax.inference.posterior.predictive import (
    NOT_MEASURED_DIRECTLY,
    AddNoise,
    NoiseDraws,
    compute_predictive_band,
)
from gamejax.inference.posterior.stored_record import StoredRecord
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import Gaussian
from gamejax.results.band import ONE_SIGMA, Band, check_level, from_draws
from gamejax.results.by_name import ByName
from gamejax.results.diagnostics import (
    FIT_THE_ERRORS,
    Diagnostics,
    fit_warnings,
    sum_chi2_and_points,
)
from gamejax.results.features import Peak, find_peak, integrate_draws
from gamejax.results.fit import DrawnFit, Method
from gamejax.results.members import choose_members
from gamejax.results.residual_checks import check_skew
from gamejax.results.simultaneous import compute_simultaneous_band
from gamejax.support.arguments import check_order
from gamejax.support.arrays import Numbers, is_traced, on_host
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64
from gamejax.support.record import Record

# Above this many points, residuals take the curve from nodes.
_MOST_EVALUATED = 4096
_PLACES_OF_MEAN = 64


class InferenceMethod(Method):
    """The settings of `infer`, and how its chains fared.

    Attributes:
        genes: the gene families.
        ansatz: the curve, as a formula of x and g.
        sweeps: how many times each chain visited its slots.
        mixing: R-hat and the effective size, shape `(2,)`.
        errors: what was fitted of the errors.
        trace: that of `Mixing`, or `None` for an older file or a model with no curve.
        evidence: plain data, from which the evidence is computed when it is asked for.
    """

    genes: tuple[str, ...] = eqx.field(static=True)
    ansatz: str = eqx.field(static=True)
    sweeps: Numbers
    mixing: Numbers
    errors: FittedErrors
    trace: Numbers | None = eqx.field(default=None, kw_only=True)
    evidence: StoredRecord = eqx.field(default_factory=StoredRecord, kw_only=True)

    def record(self) -> Record:
        header = {
            "engine": "infer",
            "seed": int(self.seed),
            "genes": self.genes,
            "ansatz": self.ansatz,
        }
        arrays = {"sweeps": self.sweeps, "mixing": self.mixing}
        if self.trace is not None:
            arrays["trace"] = self.trace
        return Record(header, arrays) | self.errors.record() | self.evidence.record("evidence")


class Posterior(DrawnFit):
    """The posterior of a curve. Call it for its mean, and for that of any derivative. A pytree.

    `infer` makes one. Its members are formulas drawn from the posterior, each with a Gaussian for
    its coefficients. `band` and `covariance` are those of that mixture, and `len` counts `draws`.
    Where the errors were fitted, its `data`, χ² and figures have them at their central values.

    >>> import numpy as np, gamejax as gj
    >>> post = gj.infer(gj.mocks.from_function(np.sin, np.linspace(0, 6, 30), sigma=0.05))
    >>> slope = post.band(np.pi, order=1, level=0.99)
    >>> bool(slope.lower < -1 < slope.upper)
    True
    """

    method: InferenceMethod

    # The key of its one curve in `curves`.
    curve_name: ClassVar[str] = "f"

    @property
    def curves(self) -> Mapping[str, Self]:
        """Each curve by name, read like this posterior. That of `infer(data)` is `"f"`."""
        return ByName("curve", {self.curve_name: self})

    @property
    def parameters(self) -> Mapping[str, Band]:
        """What was fitted with the curve, by name. `genes` is the number of genes in use.

        Of the errors there may be `noise`, `error_scale` or `scatter`, and `outlier_share`.
        """
        counts = self._gene_counts
        genes = from_draws(counts @ self.weights, counts, ONE_SIGMA)
        return self.method.errors.parameters() | {"genes": genes}

    @property
    def noise_varies(self) -> bool:
        """Whether the size of the noise was fitted as a curve, as asked or as the data chose."""
        return self.method.errors.profile is not None

    @property
    def parameter_draws(self) -> Mapping[str, Numbers]:
        """Each parameter's value in each of `draws`."""
        members = on_host(choose_members(self.weights, len(self)))
        draws: dict[str, Numbers] = {}
        for name, values in self._parameters_by_member.items():
            if is_traced(members):
                values = jnp.asarray(values)
            draws[name] = values[members]
        return draws

    def band(
        self, x: ArrayLike, order: int = 0, level: float = ONE_SIGMA, *, simultaneous: bool = False
    ) -> Band:
        """The `order`-th derivative with its error, in the shape of `x`.

        Args:
            x: the points.
            order: which derivative; 0 is the curve itself.
            level: the probability that the interval holds, at each point by itself.
            simultaneous: make `level` the probability that it holds at all of `x` at once.
                `value` and `sigma` stay as they are.
        """
        if not simultaneous:
            return super().band(x, order, level)
        level = check_level(level)
        return self._at(
            x, partial(compute_simultaneous_band, self, check_order(order), level), level
        )

    def peak(self, low: Any = None, high: Any = None, level: float = ONE_SIGMA) -> Peak:
        """Where the curve is highest, as the bands `.x` and `.y` of each draw's own peak.

        It warns if that may well be at an end of the range. `.at_end` is the probability.

        Args:
            low: where the search starts, as a number or a date; by default, where the curve does.
            high: where it ends.
            level: the probability of each interval.
        """
        return find_peak(self, low, high, level)

    def integral(self, low: Any, high: Any, level: float = ONE_SIGMA) -> Band:
        """The area under the curve, in the unit of y times `quantity.x_unit`.

        Args:
            low: where it starts, as a number or a date.
            high: where it ends. Below `low`, it gives the opposite sign.
            level: the probability of the interval.
        """
        return integrate_draws(self, low, high, level)

    def derive(
        self, function: Callable[[Mapping[str, Any]], ArrayLike], level: float = ONE_SIGMA
    ) -> Band:
        """Any function of the curves and parameters, over the draws, with every correlation kept.

        Args:
            function: plain JAX, as a model's `predict` is. It takes `m`, where `m[name]` is a
                parameter, or a curve that is called as `f(x, order=0)`. It gives a number or an
                array.
            level: the probability that the interval holds, for each entry by itself.

        Returns:
            Its mean and central interval, in the shape that it gives.
        """
        return derive_band(function, self.curves, self.parameter_draws, len(self), level)

    @property
    def log_evidence(self) -> Evidence:
        """ln p(data) with every constant, as `.value` and `.error`, to compare fits of those data.

        It is sampled on first use, which takes seconds, and the seed fixes it. `infer(data)` takes
        the scale of its prior from the data; the manual says what that means for a comparison.
        """
        if self.method.evidence.is_empty:
            return _estimate_from_data(self)
        # Each of a model's `curves` holds the same record, so they share one estimate.
        return _estimate_from_record(self.method.evidence, self.method.seed)

    def predictive(
        self, x: ArrayLike, level: float = ONE_SIGMA, sigma: ArrayLike | None = None
    ) -> Band:
        """The band of a new measurement at `x`: the curve's uncertainty, and the noise.

        Args:
            x: the points.
            level: the probability that the interval holds a new measurement at each.
            sigma: the errors that would be given for them: one number, or a row with one for each.
                By default they are like the nearest data's. Any fitted factor or scatter applies.
        """
        level = check_level(level)
        if is_traced(self):
            raise InputError("predictive reads the residuals, so the posterior cannot be traced")
        errors = checks.replacement("sigma", sigma, np.size(x), self.quantity.y_unit)
        compute_band = partial(compute_predictive_band, self, self._prepare_noise(), errors, level)
        return self._at(x, compute_band, level, errors)

    def outliers(self) -> list[Outlier]:
        """The points that `outliers=True` found to be more probably outliers than not."""
        errors = self.method.errors
        if not errors.has_outliers:
            return []
        return list(errors.outliers(self.residuals()))

    def formula(self, tolerance: float = 0.5) -> Formula:
        """The shortest formula that stays within `tolerance` σ of the curve across the data.

        Its constants are polished and rounded. If none is that close, it is the closest, with
        a warning.
        """
        return find_shortest_formula(self._formula_source, tolerance)

    def formulas(self) -> list[Formula]:
        """Short formulas by size, each with a lower χ² than the one before."""
        return list_formulas(self._formula_source)

    def residuals(self) -> dict[str, Residuals]:
        """The mean curve's residuals and χ² against each data set, by name."""
        if len(self.data) <= _MOST_EVALUATED or len(self.likelihood.datasets) > 1:
            return super().residuals()
        sums = sums_of(self.average)
        x = self.data.x
        grid = choose_grid(sums.t_of(x), sums.panel_cuts)
        with in_float64():
            genes = sums.genes_of(jnp.asarray(grid.points))
            g = sums.sum_of(genes, sums.coefficients)
            mean = np.log(self.weights @ np.exp(g)) if sums.transform.log_y else self.weights @ g
            values = sums.transform.curve(x, grid.at_data(np.asarray(mean)))
            return self.likelihood.residuals(lambda _: values)

    def diagnostics(self) -> Diagnostics:
        """Whether to trust this posterior: a few numbers, and warnings in plain words."""
        residuals = self.residuals()
        chi2, points = sum_chi2_and_points(residuals)
        errors = self.method.errors
        r_hat, effective_size = map(float, self.method.mixing)
        if errors.draws:
            effective_size = min(effective_size, len(self) * float(errors.evenness))

        warnings = errors.warnings()
        if r_hat > WORST_R_HAT:
            warnings.append(
                f"The chains disagree after {int(self.method.sweeps)} sweeps: R-hat is "
                f"{r_hat:.2f}, and the effective size {effective_size:.0f}. The band "
                "may be too narrow; compare another seed. Several formulas fit about equally well, "
                "as happens with a sharp feature, or where the data have almost no noise."
            )
        warnings += outlier_run_warnings(residuals, self.outliers())
        degrees_used = self._degrees_used
        noise_is_fitted = any(name.endswith("noise") for name in errors.draws)
        if noise_is_fitted and degrees_used is not None and 2 * degrees_used > points:
            warnings.append(
                f"The curve takes about {degrees_used:.0f} numbers to follow {points} "
                "points, so these data hardly tell the noise from the curve. Give the errors, or "
                "take the logarithm of y first if it spans decades."
            )
        bad_fit = (
            f"The fit is bad: χ² is {chi2:.1f} for {points} points. The errors may be too "
            f"small, or the curve not smooth; no band here can be trusted. {FIT_THE_ERRORS}"
        )
        warnings += fit_warnings(residuals, bad_fit, degrees_used, noise_is_fitted)
        if self.noise_varies and not errors.has_outliers:
            warnings += check_skew(next(iter(residuals.values())), self._measure_error_of_mean)
        return Diagnostics(effective_size, chi2, points, None, tuple(warnings), r_hat)

    def _measure_error_of_mean(self) -> float:
        """The σ of the curve's mean over the rows, from some of their quantiles."""
        shares = (np.arange(_PLACES_OF_MEAN) + 0.5) / _PLACES_OF_MEAN
        x = np.quantile(self.likelihood.datasets[0].x, shares)
        return float(np.asarray(self.draws(x), float).mean(axis=1).std())

    def with_data(self, y: ArrayLike | None = None, sigma: ArrayLike | None = None) -> "Posterior":
        """The same genes against other `y` or `sigma`, of shape `(rows,)`, differentiably.

        The coefficients, their errors and the members' weights follow the data; correlations and
        the prior stay as they are, and so do fitted errors. Any slopes come after the values.
        Gradients are the posterior's own. For a change that calls for other genes, infer again.
        """
        with self._replacing_data(y, sigma) as likelihood:
            if sums_of(self.average).transform.log_y:
                _check_positive(likelihood.datasets[0])
            old = _strip_descriptions(self.likelihood.datasets)
            new = _strip_descriptions(likelihood.datasets)
            average, mixture = on_host(
                update_for_new_data(self.average, self.uncertainty, old, new)
            )
        members, weights = average
        errors = dataclasses.replace(self.method.errors, is_stale=np.ones(()))
        return dataclasses.replace(
            self,
            members=members,
            weights=weights,
            uncertainty=mixture,
            likelihood=likelihood,
            method=dataclasses.replace(self.method, errors=errors),
        )

    def _prepare_noise(self) -> AddNoise:
        """What turns draws of the curve into new measurements."""
        if not isinstance(self.likelihood, Gaussian):
            raise InputError(NOT_MEASURED_DIRECTLY)
        of_values, *_ = self.residuals().values()
        noise = NoiseDraws(of_values.data, np.asarray(of_values.residuals), self.parameter_draws)
        profile = self.method.errors.profile
        if profile is not None:
            members = np.asarray(choose_members(self.weights, len(self)))
            by_draw = profile._replace(values=profile.values[members])
            noise = noise._replace(compute_profile=by_draw.compute_factors)
        return noise.prepare()

    @property
    def _degrees_used(self) -> float | None:
        """The curve's effective number of parameters, where its members are Gaussians."""
        if not isinstance(self.uncertainty, Mixture):
            return None
        slots = self._sums.family.shape[1]
        return effective_parameters(self.uncertainty.root, self.weights, slots)

    @property
    def _parameters_by_member(self) -> Mapping[str, Numbers]:
        """Each parameter's value in each member, by name."""
        return self.method.errors.draws

    @property
    def _sums(self) -> GeneSums:
        return sums_of(self.average)

    @property
    def _gene_counts(self) -> Numbers:
        """How many genes each member uses."""
        return self._sums.gene_counts

    @property
    def _formula_source(self) -> Source:
        """What the search for short formulas needs."""
        sums = self._sums
        return Source(
            fit=self,
            transform=sums.transform,
            genes=self.method.genes,
            residuals=self.likelihood.residuals,
            oscillations=sums.typical_oscillations(),
            breaks=sums.typical_breaks(),
        )

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._describe_genes()

    def _describe_genes(self) -> dict[str, str]:
        sums = self._sums
        facts = {
            "genes": f"{self._gene_counts @ self.weights:.1f}",
            "R-hat": f"{self.method.mixing[0]:.3f}",
        }
        if self.noise_varies or "noise" in self._parameters_by_member:
            facts["noise"] = "varying" if self.noise_varies else "constant"
        logarithms = []
        if sums.transform.log_x:
            logarithms.append("x")
        if sums.transform.log_y:
            logarithms.append("y")
        if logarithms:
            facts["logarithms"] = " and ".join(logarithms)
        return facts


@remember_estimates
def _estimate_from_data(post: Posterior) -> Evidence:
    method = post.method
    if not isinstance(post.uncertainty, Mixture):
        raise InputError(
            "this posterior was made before there was log_evidence, and lacks the linearised "
            "model that it is estimated from; infer again"
        )
    return estimate_direct_evidence(post, method.genes, method.errors, float(method.mixing[1]))


@remember_estimates
def _estimate_from_record(record: StoredRecord, seed: Numbers) -> Evidence:
    return estimate_evidence_of_model(record.header, record.arrays, int(seed))


def _strip_descriptions(datasets: Iterable[Dataset]) -> list[Dataset]:
    """Without their names, other data of the same size share a compilation."""
    return [with_about(data, **vars(About())) for data in datasets]


def _check_positive(data: Dataset) -> None:
    if not is_traced(data.y) and data.y.min() <= 0:
        raise InputError("this posterior is of ln y, so new values must be positive; infer again")
