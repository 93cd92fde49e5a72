"""The peers' bands for rows that they have not seen: three smooths of mgcv, and a Gaussian process.

Each band is the mean ± one standard deviation of a new measurement. mgcv fits by REML, with up to
40 basis functions. The process is a Matérn 5/2 with white noise, at its maximum likelihood.
"""

import warnings

import numpy as np
import pandas as pd
from sets import FOLDS, run_r
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

PEERS = ("thin plate", "adaptive", "location-scale", "process")

_MGCV = """
suppressMessages(library(mgcv))
result <- NULL
scale <- sd(rows$y)
rows$y <- rows$y / scale
for (fold in 0:max(rows$fold)) {
  train <- rows[rows$fold != fold, ]
  test <- rows[rows$fold == fold, ]
  k <- min(40, length(unique(train$x)) - 1, nrow(train) %/% 2)
  with_one_level <- function(formula) {
    fit <- gam(formula, data = train, method = "REML")
    found <- predict(fit, test, se.fit = TRUE)
    cbind(found$fit, sqrt(found$se.fit^2 + fit$sig2))
  }
  with_varying_noise <- function() {
    formulas <- list(y ~ s(x, k = k), ~ s(x, k = min(10, k)))
    found <- predict(gam(formulas, family = gaulss(b = 0.001), data = train), test,
                     se.fit = TRUE, type = "response")
    cbind(found$fit[, 1], sqrt(found$se.fit[, 1]^2 + found$fit[, 2]^-2))
  }
  bands <- list(
    "thin plate" = try(with_one_level(y ~ s(x, k = k)), silent = TRUE),
    "adaptive" = try(with_one_level(y ~ s(x, bs = "ad", k = k, m = min(5, k - 3))), silent = TRUE),
    "location-scale" = try(with_varying_noise(), silent = TRUE))
  for (peer in names(bands)) {
    band <- if (inherits(bands[[peer]], "try-error")) matrix(NA, nrow(test), 2) else bands[[peer]]
    result <- rbind(result, data.frame(
      peer = peer, y = scale * test$y,
      lower = scale * (band[, 1] - band[, 2]), upper = scale * (band[, 1] + band[, 2])))
  }
}
"""


def cross_validate_peers(rows: pd.DataFrame) -> pd.DataFrame:
    """For each `peer` and each row left out: `y`, `lower` and `upper`, or NaN if it failed."""
    parts = [run_r(_MGCV, rows=rows)]
    t = ((rows.x - rows.x.min()) / np.ptp(rows.x)).to_numpy()[:, None]
    for fold in range(FOLDS):
        is_left_out = (rows.fold == fold).to_numpy()
        process = _fit_process(t[~is_left_out], rows.y[~is_left_out])
        mean, sigma = process.predict(t[is_left_out], return_std=True)
        band = {"y": rows.y[is_left_out], "lower": mean - sigma, "upper": mean + sigma}
        parts.append(pd.DataFrame(band).assign(peer="process"))
    return pd.concat(parts)


def _fit_process(t: np.ndarray, y: pd.Series) -> GaussianProcessRegressor:
    """The best of three starts, since a short length and a long one are often separate maxima."""
    fits = []
    for length in (0.02, 0.15, 1.0):
        signal = kernels.ConstantKernel(1.0) * kernels.Matern(length, (1e-3, 100), nu=2.5)
        kernel = signal + kernels.WhiteKernel(0.1, (1e-10, 10))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits.append(GaussianProcessRegressor(kernel, normalize_y=True).fit(t, y))
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
