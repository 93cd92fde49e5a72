"""Mock data, and the paper's measures of how well a reconstruction recovers their truth."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.background.units import STANDARD_UNITS
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.data.dataset import Dataset, with_about
from gamejax.data.kinds import Kind
from gamejax.data.mocks import from_function, like
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.parametric import fit_parametric_model
from gamejax.results.band import Band
from gamejax.support import units
from gamejax.support.arrays import cast
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.precision import evaluate_at_user_points

__all__ = [
    "chi2_threshold",
    "cumulative_chi2",
    "distance_modulus",
    "from_function",
    "hubble",
    "like",
    "paper_function",
    "paper_function_data",
]

Truth = W0WaCDM | Callable[[np.ndarray], ArrayLike]
_LCDM = W0WaCDM()


def paper_function(x: ArrayLike, a: float = 0.75, b: float = 0.25, c: float = 0.1) -> Array:
    """The paper's test function, a + (x − b) exp(−c x²), in the shape of `x`."""
    return evaluate_at_user_points(lambda x: a + (x - b) * jnp.exp(-c * x**2), x, (a, b, c))


def paper_function_data(points: int = 20, sigma: float = 0.1, seed: int = 0) -> Dataset:
    """Evenly spaced measurements of `paper_function` from x = 0 to 2.

    The paper gives the number of points, but not their errors.
    """
    data = from_function(paper_function, np.linspace(0, 2, points), sigma, seed=seed)
    return with_about(data, name="test function")


def hubble(
    truth: Truth = _LCDM,
    z: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    seed: int = 0,
) -> Dataset:
    """Measurements of H(z), in km/s/Mpc, from a model or from any function of z.

    By default they are the paper's: 15 points from z = 0 to 2, with errors of 2% × (1 + z).

    Args:
        truth: a model, or a function from z of shape `(n,)` to H of the same shape.
        z: shape `(n,)`.
        sigma: standard deviations, as for `Dataset`.
        cov: a covariance of shape `(n, n)`, instead of `sigma`.
        seed: fixes the noise.

    Returns:
        A data set of the kind `"hubble"`.
    """
    function = truth.hubble if isinstance(truth, W0WaCDM) else truth
    function = _mark_standard_unit(function, HUBBLE)
    z = np.linspace(0, 2, 15) if z is None else np.asarray(z)
    if sigma is None and cov is None:
        with float64():
            sigma = 0.02 * (1 + z) * np.asarray(function(z))
    data = from_function(function, z, sigma, cov, seed)
    return with_about(data, name="mock H(z)", kind="hubble")


def distance_modulus(
    truth: Truth = _LCDM,
    z: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    seed: int = 0,
) -> Dataset:
    """Measurements of μ(z), in magnitudes, from a model or from any function of z.

    By default there are 300, even in log z from 0.023 to 2, with errors of 0.15.

    Args:
        truth: a model, or a function from z of shape `(n,)` to μ of the same shape.
        z: shape `(n,)`.
        sigma: standard deviations, as for `Dataset`.
        cov: a covariance of shape `(n, n)`, instead of `sigma`.
        seed: fixes the noise.

    Returns:
        A data set of the kind `"distance-modulus"`.
    """
    function = truth.distance_modulus if isinstance(truth, W0WaCDM) else truth
    function = _mark_standard_unit(function, DISTANCE_MODULUS)
    z = np.geomspace(0.023, 2, 300) if z is None else z
    if sigma is None and cov is None:
        sigma = 0.15
    data = from_function(function, z, sigma, cov, seed)
    return with_about(data, name="mock supernovae", kind="distance-modulus")


def _mark_standard_unit(
    function: Callable[[np.ndarray], ArrayLike], kind: Kind
) -> Callable[..., ArrayLike]:
    """`function`, whose plain numbers are in the standard unit whatever the errors are in."""
    mark = units.returns_unit(STANDARD_UNITS[kind])
    # The mark goes on a wrapper, so that the user's function is left as it is.
    return mark(lambda z: function(z))


def chi2_threshold(data: Dataset, model: Callable[..., ArrayLike], start: Sequence[float]) -> float:
    """The least χ² of `model(x, *parameters)`, sought from `start`: the mark for a search to beat.

    >>> import gamejax as gj
    >>> data = gj.mocks.paper_function_data()
    >>> gj.mocks.chi2_threshold(data, gj.mocks.paper_function, (0.75, 0.25, 0.1)) < 30
    True
    """
    _, best = fit_parametric_model(Gaussian(data, None).fitness(), model, start)
    return float(np.sum(best.residuals**2))


def cumulative_chi2(band: Band, truth: ArrayLike) -> Array:
    """The paper's χ̃²: the running sum of ((truth − value) / sigma)² along a band's points."""
    unit = units.unit_of(truth)
    if unit:
        raise InputError(f"a band has no unit, so give truth as plain numbers, not in {unit}")

    def accumulate(truth: Array) -> Array:
        value, sigma = cast((band.value, band.sigma), truth.dtype)
        return jnp.cumsum(((truth - value) / sigma) ** 2)

    return evaluate_at_user_points(accumulate, truth, band)
