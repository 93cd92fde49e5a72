"""Least squares for a model whose curve is held to a few given shapes.

Its features must be whitened residuals r. With g = a @ shapes, x = (latents, a) minimises

    |r|² + |held · x|².
"""

import numpy as np

from gamejax.inference.nonlinear.expansion import ExactModel
from gamejax.likelihood.profile import Interval, find_intervals, minimise_chi2
from gamejax.support.errors import InputError


class LeastSquares:
    """That problem. It needs float64.

    Args:
        model: gives r. It has one curve.
        shapes: curves at its nodes, shape `(shapes, nodes)`.
        held: 1/σ of the prior on each latent and each a, or 0 for none, `(parameters + shapes,)`.
    """

    def __init__(self, model: ExactModel, shapes: np.ndarray, held: np.ndarray) -> None:
        from scipy.linalg import block_diag

        self.model = model
        self.held = held
        # A point of the model is x @ basis.
        self.basis = block_diag(np.eye(model.parameter_count), shapes)

    def solve(self) -> np.ndarray:
        """The best x, of shape `(parameters + shapes,)`."""
        best, chi2 = minimise_chi2(self.differentiate, np.zeros(len(self.held)), ftol=1e-10)
        if not np.isfinite(chi2):
            raise InputError(
                "the model is not finite where the fit starts; check the priors' means"
            )
        return best

    def find_intervals(self, best: np.ndarray) -> list[Interval]:
        """The 68% profile interval of each a about the `best` x, with the latents free."""
        places_of_a = range(self.model.parameter_count, len(best))
        return find_intervals(self.differentiate, best, places_of_a)

    def differentiate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(r, held · x) and its Jacobian. They are NaN where the model has no meaning."""
        residuals, jacobian = self.model.differentiate(x @ self.basis, check=False)
        rows = np.r_[residuals, self.held * x]
        return rows, np.vstack([jacobian @ self.basis.T, np.diag(self.held)])
