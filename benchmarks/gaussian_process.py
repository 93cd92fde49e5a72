"""The usual alternative: scikit-learn's Gaussian process, with fitted hyperparameters."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import gamejax as gj

KERNELS = {
    "GP Matérn 5/2": kernels.Matern(2.0, (0.05, 100), nu=2.5),
    "GP squared exponential": kernels.RBF(2.0, (0.05, 100)),
}
_STEP = 5e-3
_DRAWS = 2000


class _KnownNoise(kernels.Kernel):
    """The data's covariance, since the regressor's own `alpha` is only diagonal."""

    def __init__(self, cov: np.ndarray) -> None:
        self.cov = cov

    def __call__(self, x: Any, y: Any = None, eval_gradient: bool = False) -> Any:
        training = y is None and len(x) == len(self.cov)
        value = self.cov if training else np.zeros((len(x), len(x if y is None else y)))
        return (value, np.empty((*value.shape, 0))) if eval_gradient else value

    def diag(self, x: Any) -> np.ndarray:
        return np.zeros(len(x))

    def is_stationary(self) -> bool:
        return False


def posterior(data: gj.Dataset, kernel: str, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and slopes at `x`, of shape `(1 + draws, len(x))`: the mean first, then draws."""
    scale = np.abs(data.y).mean()
    noise = (np.diag(data.sigma**2) if data.cov is None else data.cov) / scale**2
    model = kernels.ConstantKernel(1.0, (1e-3, 1e4)) * KERNELS[kernel] + _KnownNoise(noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        process = GaussianProcessRegressor(model, n_restarts_optimizer=1, random_state=0)
        process.fit(data.x[:, None], data.y / scale)
    mean, cov = process.predict(np.r_[x - _STEP, x + _STEP][:, None], return_cov=True)
    draws = np.random.default_rng(0).multivariate_normal(mean, cov, _DRAWS, "ignore", method="eigh")
    below, above = np.split(scale * np.vstack([mean, draws]), 2, axis=1)
    return (above + below) / 2, (above - below) / (2 * _STEP)
