"""A probe that states its own likelihood, by `log_likelihood` or by `predict_errors`.

The sampler's features are the probe's residuals in units of its data's errors, as for any probe,
and then its own parameters. So those errors only set a scale.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.probes.base import (
    Probe,
    has_own_likelihood,
    is_gaussian,
    parameters_of,
    with_parameters,
)
from gamejax.data.dataset import Dataset, with_values
from gamejax.inference.extension import Custom, Likelihood, Noise, check_rows
from gamejax.support.arrays import Scalar
from gamejax.support.errors import InputError
from gamejax.support.parameters import MappedPrior
from gamejax.support.precision import in_float64

# A deviance below this is lost to rounding.
_LEAST_DEVIANCE = 1e-10


@dataclasses.dataclass(frozen=True, eq=False)
class OwnLikelihood(Noise, Likelihood):
    """That of `probe`, whose `predict` gives whitened residuals."""

    probe: Probe

    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        return self

    def features(self, predicted: Array, m: Mapping[str, Any]) -> Array:
        return jnp.append(predicted, jnp.array([m[name] for name in self.probe.parameter_names]))

    def log_likelihood(self, features: Array) -> Array:
        return jnp.sum(self._evaluate_rows(*self._split(features)))

    def information(self, features: Array) -> Array:
        """For a parameter, the sum of its rows' squared scores, or its curvature if greater."""
        residuals, values = self._split(features)
        zeros = with_values(self.probe.data, np.zeros(len(residuals)))
        of_rows = Custom(lambda at, _: self._evaluate_rows(at, values)).bind(zeros, "")
        if not len(values):
            return of_rows.information(residuals)
        scores = jax.jacfwd(self._evaluate_rows, 1)(residuals, values)
        bends = jax.jacfwd(jax.jacfwd(self._evaluate_rows, 1), 1)(residuals, values)
        of_values = jnp.fmax(jnp.sum(scores**2, axis=0), -jnp.diag(bends.sum(axis=0)))
        return jnp.append(of_rows.information(residuals), of_values)

    def _split(self, features: Array) -> list[Array]:
        return jnp.split(features, [len(self.probe.data)])

    def _evaluate_rows(self, residuals: Array, values: Array) -> Array:
        data = self.probe.data
        names = self.probe.parameter_names
        probe = with_parameters(self.probe, dict(zip(names, values, strict=True)))
        returned = probe.log_likelihood(data.y + data.sigma * residuals)
        return check_rows("log_likelihood", returned, len(data))


def compute_row_errors(
    probe: Probe, predicted: np.ndarray, parameters: Mapping[str, Scalar]
) -> np.ndarray:
    """The σ by which to divide each residual, of shape `(rows,)`.

    For a likelihood that is not Gaussian, the ratio is then the deviance residual, whose square is
    2 ln(L(measured)/L(predicted)).
    """
    data = probe.data
    probe = with_parameters(probe, parameters)
    with in_float64():
        model = jnp.asarray(predicted)
        if is_gaussian(probe):
            return np.asarray(probe.predict_errors(model)) * np.ones(len(data))
        at_best = probe.log_likelihood(jnp.asarray(data.y))
        deviance = 2 * np.asarray(at_best - probe.log_likelihood(model))
    is_usable = np.isfinite(deviance) & (deviance > _LEAST_DEVIANCE)
    sigma = np.abs(data.y - predicted) / np.sqrt(np.where(is_usable, deviance, 1))
    return np.where(is_usable, sigma, data.sigma)


def find_obstacle_to_chi2(probes: Iterable[Probe]) -> str | None:
    """Why the probes and their priors are no sum of squares with given errors, if they are not."""
    for probe in probes:
        name = probe.data.about.name
        if has_own_likelihood(probe):
            return f"{name} has a likelihood of its own"
        for parameter, prior in parameters_of(probe).items():
            if isinstance(prior, MappedPrior):
                return f"the prior on {parameter}, of {name}, is not Gaussian"
    return None


def require_chi2(probes: Iterable[Probe], user: str) -> None:
    """Refuse such probes on behalf of `user`, such as "best_fit"."""
    obstacle = find_obstacle_to_chi2(probes)
    if obstacle:
        raise InputError(
            f"{user} needs Gaussian errors that are given, but {obstacle}; use infer_jointly, "
            "with curve='lcdm' or 'w0wa' for those models, and compare each one's log_evidence"
        )


def require_given_errors(probes: Iterable[Probe]) -> None:
    """Refuse to give other measurements to a probe that has its own likelihood."""
    for probe in probes:
        if has_own_likelihood(probe):
            raise InputError(
                "with_data, infer_batch and mocks need Gaussian errors that are given, but "
                f"{probe.data.about.name} has a likelihood of its own; make a probe of each new "
                "data set, and give it to infer_jointly"
            )
