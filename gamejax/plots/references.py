"""What a fit is drawn against: a reference curve, and other results."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.analysis.best_fits import best_fit, model_curve
from gamejax.cosmology.background.units import STANDARD_UNITS
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.data.kinds import GENERIC
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.plots.probes import lacks_best_fit
from gamejax.plots.scales import evaluate_line
from gamejax.plots.style import LCDM
from gamejax.results.fit import Fit
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.symbolic.functions import derivative

Truth = W0WaCDM | Callable[..., Array]


class Reference(NamedTuple):
    """The curve that a fit is compared with.

    Attributes:
        curve: called as `curve(x, order)`.
        label: its entry in the legend; empty where it is the fit itself, which is not drawn twice.
    """

    curve: Callable[[np.ndarray, int], Numbers]
    label: str

    @property
    def short_label(self) -> str:
        """Its name on an axis."""
        return self.label.removeprefix("best-fit ")

    def evaluate(self, x: np.ndarray, order: int) -> np.ndarray:
        """The `order`-th derivative, in the shape of `x`."""
        return np.asarray(self.curve(x, order))


def choose_reference(fit: Fit, truth: Truth | None) -> Reference:
    """Choose `truth` if there is one; else the best ΛCDM for H and μ, and `fit` for other data."""
    if isinstance(truth, W0WaCDM):
        return Reference(model_curve(truth, fit.quantity), "truth")
    if truth is not None:
        return Reference(partial(_differentiate_truth, truth), "truth")
    # Without its model, no ΛCDM can be fitted to the data of a model's posterior.
    if isinstance(fit, ModelPosterior):
        return Reference(partial(evaluate_line, fit), "")
    if fit.quantity.kind is GENERIC or lacks_best_fit(fit):
        return Reference(fit, "")
    return Reference(model_curve(best_fit(fit).model, fit.quantity), f"best-fit {LCDM}")


def _differentiate_truth(function: Callable[..., Array], x: np.ndarray, order: int) -> Array:
    try:
        return derivative(function, order)(jnp.asarray(x))
    except TypeError as error:
        raise InputError(
            "truth must be a W0WaCDM, or a function written with jax.numpy that gives plain "
            f"numbers, so that its slope can be taken ({type(error).__name__})"
        ) from error


def gather_results(fits: list[Fit], baseline: bool) -> list[Fit]:
    """List `fits`, and with `baseline` the best member of the first that has the paper's band."""
    _check_units(fits)
    without_draws = [fit for fit in fits if not fit.uncertainty.draw_count]
    if baseline and without_draws and len(without_draws[0].members) > 1:
        return fits + find_baseline(without_draws[0])
    return fits


def find_baseline(fit: Fit) -> list[Fit]:
    """The baseline GA in a list, which is empty if there was no search to have one."""
    best = getattr(fit, "best", None)
    return [] if best is None else [best]


def _check_units(fits: list[Fit]) -> None:
    quantities = [fit.quantity for fit in fits]
    if len({quantity.x_origin for quantity in quantities}) > 1:
        raise InputError(
            "these fits count x from different dates; give their data the same About(x_origin=...)"
        )
    x_units = {quantity.x_unit for quantity in quantities}
    y_units = {quantity.y_unit or STANDARD_UNITS[quantity.kind] for quantity in quantities}
    for axis, units in (("x", x_units), ("y", y_units)):
        stated = sorted(units - {""})
        if len(stated) > 1:
            raise InputError(f"these fits have {axis} in {' and '.join(stated)}; use one unit")
