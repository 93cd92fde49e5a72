import numpy as np
from helpers import approx
from scipy.stats import norm

from gamejax.inference.nonlinear.population_monte_carlo import redraw_parameters


def test_a_bent_ridge_is_found_from_its_tip():
    """The data fix y − x²/2, so y can be integrated out in closed form."""
    generator = np.random.default_rng(0)
    error = 0.05

    def log_likelihood(points):
        return norm.logpdf(points[:, 1] - points[:, 0] ** 2 / 2, 0, error)

    x = np.linspace(-6, 6, 2001)
    density = norm.pdf(x) * norm.pdf(x**2 / 2, 0, np.hypot(1, error))
    new = redraw_parameters(log_likelihood, generator.normal(0, error, (4096, 2)), 8, generator)
    assert new.effective_draws > 2000
    assert new.evidence.value == approx(np.log(np.trapezoid(density, x)), abs=0.03)
    assert new.latents[:, 0].var() == approx(density @ x**2 / density.sum(), rel=0.06)
