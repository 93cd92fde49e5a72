"""What a history predicts for every row of the probes, and how that meets the data."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.observers import Observer, build_observer, name_offset
from gamejax.cosmology.model.own_likelihood import compute_row_errors
from gamejax.cosmology.model.unknowns import compute_offset
from gamejax.cosmology.probes.base import has_own_likelihood
from gamejax.data.dataset import with_values
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import whiten
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit


def predict_probes(
    likelihood: JointLikelihood,
    z: Numbers,
    expansion: Numbers,
    parameters: Mapping[str, Scalar],
    indices: Sequence[int] | None = None,
) -> list[Array]:
    """Predict every row of each probe, for one history or for several draws.

    Args:
        likelihood: the probes.
        z: the redshifts of the nodes, of shape `(m,)`.
        expansion: H/H₀ there, of shape `(m,)` or `(draws, m)`.
        parameters: by name, each a number or of shape `(draws,)`.
        indices: those of the probes that are wanted; by default, all.

    Returns:
        For each probe, an array of shape `(rows,)` or `(draws, rows)`.
    """
    probes = likelihood.probes if indices is None else [likelihood.probes[i] for i in indices]
    observers = tuple(build_observer(probe) for probe in probes)
    return list(_predict_from_expansion(observers, z, expansion, parameters, code=likelihood.code))


@quick_jit
def _predict_from_expansion(
    observers: tuple[Observer, ...],
    z: Numbers,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    *,
    code: tuple[str, ...],
) -> list[Array]:
    """`code` is not read: it only keeps apart the programs compiled for different probes."""

    def predict_draw(expansion: Array, parameters: Mapping[str, Scalar]) -> list[Array]:
        universe = Tabulated(z, expansion, parameters)
        return [observer.predict(universe) for observer in observers]

    with jax.default_matmul_precision("highest"):
        if expansion.ndim == 1:
            return predict_draw(expansion, parameters)
        return jax.vmap(predict_draw)(expansion, parameters)


def residuals_of(
    likelihood: JointLikelihood, models: Sequence[Numbers], parameters: Mapping[str, Scalar]
) -> dict[str, Residuals]:
    """Compare predictions with the data.

    Args:
        likelihood: the probes.
        models: each probe's prediction, of shape `(rows,)`, with its offset.
        parameters: those behind the predictions, from which the offsets are read.

    Returns:
        The residuals of each data set, by its name.
    """
    by_name = {}
    for probe, model in zip(likelihood.probes, models, strict=True):
        data = probe.data
        if has_own_likelihood(probe):
            data = with_values(data, sigma=compute_row_errors(probe, np.asarray(model), parameters))
        residuals = data.y - np.asarray(model)
        chi2 = float(np.sum(np.square(whiten(data.whitener, residuals))))
        offset = float(compute_offset(name_offset(probe), parameters)) if probe.offset else 0.0
        by_name[data.about.name] = Residuals(data, residuals, chi2, offset)
    return by_name
