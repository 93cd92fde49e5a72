"""Residuals that are independent standard normals, if the noise is as a posterior has it."""

from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.posterior.model.checks import compute_quantile_residuals
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.gaussian import whiten
from gamejax.likelihood.whitening import symmetric_whitener


class Pulls(NamedTuple):
    """The standardised residuals of one data set.

    Attributes:
        data: the measurements.
        values: shape `(rows,)`. That of a limit is drawn from the side that it allows,
            and that of an outlier is in units of its neighbours' errors.
        is_outlier: shape `(rows,)`.
        kind: how they were made: `"standardised"`, `"whitened"`, `"quantile"`, or `"approximate"`
            where nothing says that they should be normal.
    """

    data: Dataset
    values: np.ndarray
    is_outlier: np.ndarray
    kind: str


def compute_pulls(post: Posterior) -> dict[str, Pulls]:
    """Those of each data set, by name."""
    if isinstance(post, ModelPosterior):
        return {part.name: _pull_observation(part) for part in post.likelihood.predictions}
    outliers = post.outliers()
    pulls = {}
    for name, part in post.residuals().items():
        is_outlier = np.zeros(len(part.data), bool)
        is_outlier[[outlier.row for outlier in outliers if outlier.data == name]] = True
        pulls[name] = _pull_gaussian(part.data, np.asarray(part.residuals), is_outlier)
    return pulls


def _pull_gaussian(data: Dataset, residuals: np.ndarray, is_outlier: np.ndarray) -> Pulls:
    # Whitening would spread an outlier over the other rows.
    whitened = whiten(symmetric_whitener(data), np.where(is_outlier, 0, residuals))
    values = np.where(is_outlier, residuals / _find_sound_errors(data, is_outlier), whitened)
    return Pulls(data, values, is_outlier, "standardised" if data.cov is None else "whitened")


def _find_sound_errors(data: Dataset, is_outlier: np.ndarray) -> np.ndarray:
    """The errors of the rows that are not outliers, interpolated to every x.

    An outlier's own error has been widened to hold it, so against that it would look ordinary.
    """
    order = np.argsort(data.x, kind="stable")
    sound = order[~is_outlier[order]]
    return np.interp(data.x, data.x[sound], data.sigma[sound]) if len(sound) else data.sigma


def _pull_observation(part: Prediction) -> Pulls:
    data = part.data
    is_outlier = part.is_outlier
    if part.noise is NoiseKind.POISSON:
        return Pulls(data, compute_quantile_residuals(part).residuals, is_outlier, "quantile")
    plain = _pull_gaussian(data, np.asarray(data.y - part.mean), is_outlier)
    if part.noise is NoiseKind.CUSTOM:
        return plain._replace(kind="approximate")
    if data.cov is not None:
        return plain
    values = np.where(is_outlier, plain.values, part.compute_pulls())
    return Pulls(data, values, is_outlier, "standardised" if part.shared is None else "whitened")
