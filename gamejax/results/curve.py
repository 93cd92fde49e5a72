"""A weighted sum of formulas, with what it stands for and how uncertain it is."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike

from gamejax.data.dates import as_points
from gamejax.data.quantity import Quantity
from gamejax.results.members import Average, Members
from gamejax.results.uncertainty import Exact, Uncertainty
from gamejax.support.arguments import check_order
from gamejax.support.arrays import Numbers
from gamejax.support.precision import evaluate_at_user_points
from gamejax.support.terminal import in_ascii
from gamejax.symbolic.family import Function
from gamejax.symbolic.printing import to_latex

# One size of grid for all figures and tables, so that they share their compilations.
POINTS = 201

T = TypeVar("T")


class Curve(Function):
    """f(x) = Σ_j w_j f_j(x): a weighted sum of formulas, which are its members. A pytree.

    Attributes:
        members: the formulas f_j. `members(x, order=0)` has shape `(n, *x.shape)`.
        weights: the w_j, shape `(n,)`.
        quantity: what the curve is: its kind, its units and its range.
        uncertainty: its error. `uncertainty.name` says of which kind; a plain curve has none.
    """

    members: Members
    weights: Numbers
    quantity: Quantity
    uncertainty: Uncertainty

    def __call__(self, x: ArrayLike, order: int = 0) -> Array:
        """Evaluate the curve, or one of its derivatives.

        Args:
            x: the points. Python and numpy input is computed in float64. If the data had dates,
                `x` may be dates, and derivatives are per `quantity.x_unit`.
            order: which derivative; 0 is the curve itself.

        Returns:
            The values, in the shape of `x`: a JAX array in JAX's precision, or numpy's float64
            where float32 would spoil them.
        """
        return self._at(x, partial(self.average.evaluate, order=check_order(order)))

    @property
    def x_range(self) -> np.ndarray:
        """The lowest and the highest x of the data behind the curve."""
        return self.quantity.x_range

    @property
    def average(self) -> Average:
        """The members and the weights alone."""
        return Average(self.members, self.weights)

    @property
    def constants(self) -> tuple[Numbers, ...]:
        """The leaves that hold the members' continuous constants, one row to a member.

        After a search they are each gene's `c` and `k`. Use them with `jax.grad` on the whole
        curve, or to replace them through `equinox.tree_at`.
        """
        return self.members.shapes.continuous()

    @property
    def expression(self) -> sympy.Expr:
        """The averaged formula."""
        return self.average.expression()

    def latex(self, symbol: str | None = None, digits: int = 15) -> str:
        """The averaged formula as LaTeX, with the variable renamed `symbol` if that is given."""
        return to_latex(self.expression, symbol, digits)

    def __repr__(self) -> str:
        if self._is_transformed():
            return "<Curve>"
        return in_ascii(f"<Curve x: {self.quantity.range_text}; members: {len(self.weights)}>")

    def _is_transformed(self) -> bool:
        """Whether a JAX transformation has made the leaves tracers, gradients or batches."""
        return not isinstance(self.weights, np.ndarray) or self.weights.ndim != 1

    def _at(self, x: ArrayLike, function: Callable[[Array], T], *arguments: object) -> T:
        """Call `function` at a user's `x`, after seeing to its units, dates and precision.

        `arguments` are whatever else `function` depends on, in case JAX is tracing one of them.
        """
        quantity = self.quantity
        inputs = (self.average, self.uncertainty, arguments)
        x = as_points(x, quantity.x_origin, quantity.x_unit)
        return evaluate_at_user_points(
            function, x, inputs, quantity.x_unit, quantity.needs_float64, quantity.check_reach
        )


def plain_curve(average: Average, quantity: Quantity) -> Curve:
    """`average` as a curve of `quantity`, with no uncertainty."""
    return Curve(average.members, average.weights, quantity, Exact())
