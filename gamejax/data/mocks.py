"""Mock data around a known function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gamejax.data import checks
from gamejax.data.dataset import About, Dataset, require_errors, with_about, with_values
from gamejax.data.kinds import GENERIC
from gamejax.support import units
from gamejax.support.devices import float64
from gamejax.support.errors import InputError


def from_function(
    truth: Callable[[np.ndarray], ArrayLike],
    x: ArrayLike,
    sigma: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    seed: int = 0,
) -> Dataset:
    """Gaussian measurements of `truth` at `x`.

    Args:
        truth: maps an array of shape `(n,)` to one of the same shape.
        x: shape `(n,)`.
        sigma: standard deviations, as for `Dataset`.
        cov: a covariance, instead of `sigma`.
        seed: fixes the noise.

    Returns:
        The n rows, with `truth(x)` plus one draw of the errors as y.

    >>> import numpy as np, gamejax as gj
    >>> len(gj.mocks.from_function(np.sin, np.linspace(0, 3, 40), sigma=0.1))
    40
    """
    about = About(y_unit=units.unit_of(sigma) or units.root_unit(units.unit_of(cov)))
    empty = Dataset(x, np.zeros(np.shape(x)), sigma, cov, about=about)
    return like(empty, truth, seed)


def like(data: Dataset, truth: Callable[[np.ndarray], ArrayLike], seed: int = 0) -> Dataset:
    """Gaussian measurements of `truth` with the `x` and the errors of `data`.

    Args:
        data: gives x, the errors and `about`. Its y is used only where it is a limit.
        truth: maps an array of shape `(n,)` to one of the same shape.
        seed: fixes the noise.

    Returns:
        `data`, with `truth(x)` plus one draw of the errors as y. With errors in x, `truth` is read
        one draw of them away from x. A limit stays if the new measurement lies beyond it, and
        otherwise gives way to that measurement.
    """
    if data.about.kind != GENERIC and len(set(data.about.quantities)) > 1:
        raise InputError(
            f"the rows of {data.about.name} measure different quantities, so no one curve gives "
            "them all; select rows, or give each row's mock to a Dataset with the same about"
        )
    generator = np.random.default_rng(seed)
    true_x = data.x
    if data.x_sigma is not None:
        true_x = data.x + data.x_sigma * generator.standard_normal(len(data))
    with float64():
        values = truth(true_x)
    truth_unit = units.unit_of(values)
    unit = data.about.y_unit or truth_unit
    if unit and not truth_unit:
        # `units.returns_unit` marks a function, which a bound method keeps in `__func__`.
        truth_unit = units.unit_of(getattr(truth, "__func__", truth))
    mean = checks.numbers("the true function", values)
    mean = mean * units.factor("the true function", truth_unit, unit)
    checks.same_length("the true function", mean, len(data))
    mock = _censor(data, mean + noise(data, generator))
    return with_about(mock, y_unit=unit)


def _censor(data: Dataset, measured: np.ndarray) -> Dataset:
    """`data` with new measurements, each hidden by its row's limit if it lies beyond it."""
    if data.limits is None:
        return with_values(data, y=measured)
    is_hidden = data.limits * (data.y - measured) > 0
    return Dataset(
        data.x,
        np.where(is_hidden, data.y, measured),
        data.sigma,
        data.cov,
        x_sigma=data.x_sigma,
        limits=np.where(is_hidden, data.limits, 0),
        about=data.about,
    )


def noise(data: Dataset, generator: np.random.Generator) -> np.ndarray:
    """One draw of the errors of `data`, shape `(n,)`: W⁻¹ z, for standard normal z."""
    from scipy.linalg import solve_triangular

    require_errors(data)
    white = generator.standard_normal(len(data))
    if data.cov is None:
        return white * data.sigma
    return np.asarray(solve_triangular(data.whitener, white, lower=True))
