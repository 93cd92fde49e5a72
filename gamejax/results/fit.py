"""A curve together with the data that it was fitted to: what every engine returns."""

import abc
import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import equinox as eqx
import jax
import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike
from sympy.core.parameters import distribute

from gamejax.data import checks
from gamejax.data.dataset import Dataset
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.likelihood.gaussian import Gaussian
from gamejax.results.band import ONE_SIGMA, Band, check_level
from gamejax.results.curve import Curve, plain_curve
from gamejax.results.diagnostics import Diagnostics, format_html_table
from gamejax.results.draws import MODES, Draws
from gamejax.support.arguments import check_order, is_plain_name
from gamejax.support.arrays import Numbers, as_numbers, is_traced
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import FLOAT32_WARNING, in_float64
from gamejax.support.record import Record, write
from gamejax.support.terminal import in_ascii
from gamejax.symbolic.functions import FUNCTIONS

# A formula's variable cannot have one of these names.
_RESERVED_NAMES = (*FUNCTIONS, "sqrt", "pi", "E")
_METHOD = "GAME: Peronaci, Martinelli and Nesseris (arXiv:2602.12870)"


class Method(eqx.Module):
    """How a fit was made. Each engine adds its own settings.

    Attributes:
        seed: a leaf, or a new seed would recompile the user's functions; a float, for `jax.grad`.
    """

    seed: Numbers

    @abc.abstractmethod
    def record(self) -> Record:
        """What a saved file holds of it."""


class Fit(Curve):
    """A curve that was fitted to data. A pytree.

    Attributes:
        likelihood: the data, and how a curve is compared with them.
        method: how the fit was made.
    """

    likelihood: Likelihood
    method: Method

    def band(self, x: ArrayLike, order: int = 0, level: float = ONE_SIGMA) -> Band:
        """The `order`-th derivative with its error, in the shape of `x`.

        The class says which band it is: that of a plain `Reconstruction` is the paper's, which
        is not a 68% interval.

        Args:
            x: the points.
            order: which derivative; 0 is the curve itself.
            level: the probability that the interval holds, at each point by itself.
        """
        order = check_order(order)
        level = check_level(level)
        return self._at(x, lambda x: self.uncertainty.band(self.average, x, order, level), level)

    @property
    def curve(self) -> Curve:
        """The averaged curve alone, without data or errors."""
        return plain_curve(self.average, self.quantity)

    @property
    def seed(self) -> int:
        """The seed that fixed this result."""
        return int(self.method.seed)

    @property
    def data(self) -> Dataset:
        """The data of a single fit. For a joint one, see `residuals`."""
        if len(self.likelihood.datasets) > 1 and not isinstance(self.likelihood, Gaussian):
            raise InputError("a joint fit has several data sets; fit.residuals() gives each")
        return self.likelihood.datasets[0]

    @property
    def citations(self) -> list[str]:
        """What to cite: the method, and then each data set that has a citation."""
        return list_citations(self.likelihood.datasets)

    @property
    def expressions(self) -> list[sympy.Expr]:
        """Each member as a sympy expression, with its offset applied."""
        with distribute(False):
            return [self.members.expression(i) for i in range(len(self.members))]

    def residuals(self) -> dict[str, Residuals]:
        """The averaged curve's residuals and χ² against each data set, by name."""
        with in_float64():
            return self.likelihood.residuals(lambda x: self.average.evaluate(x, 0))

    @abc.abstractmethod
    def diagnostics(self) -> Diagnostics:
        """Whether to trust this fit: a few numbers, and warnings in plain words."""

    def readings(self) -> dict[str, Self]:
        """This fit under each uncertainty that it can give, by name, the one to quote first."""
        return {self.uncertainty.name: self}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result to one file, atomically. `gamejax.load` reads it."""
        if is_traced(self) or np.ndim(self.weights) != 1:
            raise InputError("a traced or batched result cannot be saved; save each fit itself")
        write(self._record(), path)

    @contextlib.contextmanager
    def _replacing_data(self, y: ArrayLike | None, sigma: ArrayLike | None) -> Iterator[Likelihood]:
        """The likelihood of a user's new values, in the precision to compute with them in."""
        rows = sum(len(data) for data in self.likelihood.datasets)
        new_y = checks.replacement("y", y, rows, self.quantity.y_unit)
        new_sigma = checks.replacement("sigma", sigma, rows, self.quantity.y_unit)
        traced = is_traced((self, new_y, new_sigma))
        has_float64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        if traced and self.quantity.needs_float64 and not has_float64:
            warn(FLOAT32_WARNING)
        # Inside a trace the precision is the caller's, and cannot be changed.
        precision = contextlib.nullcontext() if traced else in_float64()
        with precision:
            yield self.likelihood.with_values(new_y, new_sigma)

    def _record(self) -> Record:
        curve = Record(arrays={"weights": self.weights}) | self.members.record().under("members")
        return self.method.record() | self.likelihood.record() | curve | self.uncertainty.record()

    def __repr__(self) -> str:
        class_name = type(self).__name__
        if self._is_transformed():
            return f"<{class_name}>"
        facts = "; ".join(f"{name}: {text}" for name, text in self._facts().items())
        return in_ascii(f"<{class_name} {facts}>")

    def _repr_html_(self) -> str:
        return format_html_table(type(self).__name__, self._facts(), self.diagnostics().warnings)

    def _facts(self) -> dict[str, str]:
        """What the fit's `repr` and its table in a notebook say. Subclasses add to it."""
        facts = {
            "data": " + ".join(data.about.name for data in self.likelihood.datasets),
            "x": self.quantity.range_text,
        }
        axis = self.quantity.time_axis
        if axis:
            facts["formulas"] = f"in {axis.meaning}"
            facts["slopes"] = f"per {axis.unit_word}"
        if self.quantity.relative:
            facts["note"] = "nothing fixes the scale, so the curve is H/H₀"
        return facts


class DrawnFit(Fit):
    """A fit whose uncertainty holds draws of the whole curve. Its `len` is their number."""

    uncertainty: Draws

    def __len__(self) -> int:
        return self.uncertainty.draw_count

    def draws(self, x: ArrayLike, order: int = 0) -> Array:
        """Each draw's `order`-th derivative, of shape `(len(self), *x.shape)`."""
        order = check_order(order)
        return self._at(x, lambda x: self.uncertainty.values(self.average, x, order))

    def covariance(self, x: ArrayLike, order: int | Sequence[int] = 0) -> Array:
        """The covariance between the points `x`, and between derivatives if `order` is a list.

        Args:
            x: `m` points.
            order: one order of derivative, or a list of `k`.

        Returns:
            A matrix of shape `(k * m, k * m)`, which lists all points of one order, then the next.
        """
        requested = order if isinstance(order, Sequence) else [order]
        orders = tuple(map(check_order, requested))
        return self._at(x, lambda x: self.uncertainty.covariance(self.average, x.ravel(), orders))

    def realise(self, latent: ArrayLike) -> Curve:
        """One curve, moved from the fit along the leading principal components of the draws.

        Args:
            latent: how far to move along each component, in σ; shape `(k,)`, with `k` at most 12.
                Standard normal entries reproduce the covariance of the draws, which lets a
                sampler carry the fit's uncertainty.

        Returns:
            The moved curve, which has no uncertainty.
        """
        moves = as_numbers("latent", latent)
        if moves.ndim != 1 or len(moves) > MODES:
            raise InputError(f"latent must hold up to {MODES} numbers in one row")
        if not is_traced(moves):
            moves = np.asarray(moves, float)
        return plain_curve(self.uncertainty.realise(self.average, moves), self.quantity)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"draws": str(len(self))}


def list_citations(datasets: Iterable[Dataset]) -> list[str]:
    """The method's, and then those of the data."""
    of_data = dict.fromkeys(data.about.citation for data in datasets)
    return [_METHOD, *filter(None, of_data)]


def name_variable(fit: Fit) -> str:
    """The name of the variable in a fit's formulas.

    It is that of the curve's kind, or else x. A posterior keeps its column's name, if a formula
    can hold it.
    """
    if fit.quantity.kind.variable:
        return fit.quantity.kind.variable
    if fit.quantity.x_origin:
        # The column's name would suggest a date, where the formula takes the time since one.
        return "t" if fit.uncertainty.is_posterior else "x"
    direct_data = fit.likelihood.direct_data
    columns = direct_data[0].about.columns if direct_data else ()
    if not columns or not fit.uncertainty.is_posterior:
        return "x"
    name = columns[0]
    usable = name.isascii() and is_plain_name(name) and name not in _RESERVED_NAMES
    return name if usable else "x"
