"""Any function of a posterior's curves and parameters, by Monte Carlo propagation.

The function is traced once, for a draw whose number is an argument, and then run over all draws in
batches. Draw i of every curve and parameter go through it together, which keeps their correlations.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.typing import ArrayLike

from gamejax.inference.posterior.draw_tables import DrawTables
from gamejax.results.band import Band, check_level, from_draws
from gamejax.results.by_name import ByName
from gamejax.results.fit import DrawnFit
from gamejax.support.arrays import Numbers, is_traced
from gamejax.support.captured import widen_captured
from gamejax.support.devices import float64
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64

Function = Callable[[Mapping[str, Any]], ArrayLike]

# Draws that go through the function at once, which bounds the memory.
_BATCH = 32
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def derive_band(
    function: Function,
    curves: Mapping[str, DrawnFit],
    parameters: Mapping[str, Numbers],
    count: int,
    level: float,
) -> Band:
    """The mean of `function` over the draws, and its central interval.

    It is computed in float64, unless a JAX transformation is tracing something that it reads.

    Args:
        function: from the curves and parameters of one draw, by name, to an array.
        curves: by name.
        parameters: each one's draws, of shape `(count,)`, by name.
        count: the number of draws.
        level: the probability of the interval.
    """
    level = check_level(level)
    return _summarise(derive_draws(function, curves, parameters, count), level)


def derive_draws(
    function: Function,
    curves: Mapping[str, DrawnFit],
    parameters: Mapping[str, Numbers],
    count: int,
) -> Numbers:
    """`function` of each draw, of shape `(count, ...)`. The arguments are as for `derive_band`."""
    if not callable(function):
        raise InputError("derive takes a function of the draw m, such as lambda m: m['f'](1.0)")
    if not is_traced((dict(curves), dict(parameters))):
        tables = {name: DrawTables(curve) for name, curve in curves.items()}
        with float64():
            program = _trace_in_float64(function, tables, parameters)
        if not is_traced(program.consts):
            with in_float64():
                draws = np.asarray(_run_over_draws(program, count))
            _check_finite(draws, tables)
            return draws

    tables = {name: DrawTables(curve) for name, curve in curves.items()}
    program = _trace_one_draw(function, tables, parameters)
    return _run_over_draws(program, count)


def _trace_in_float64(
    function: Function, tables: Mapping[str, DrawTables], parameters: Mapping[str, Numbers]
) -> ClosedJaxpr:
    try:
        return _trace_one_draw(function, tables, parameters)
    except InputError:
        raise
    except (TypeError, ValueError):
        # This is how a loop refuses a start in float32. Any other fault only comes again.
        pass
    return _trace_one_draw(widen_captured(function), tables, parameters)


def _trace_one_draw(
    function: Function, tables: Mapping[str, DrawTables], parameters: Mapping[str, Numbers]
) -> ClosedJaxpr:
    """The program that takes the number of a draw, and gives `function` of that draw."""

    def evaluate(draw: Array) -> Array:
        unknowns: dict[str, Any] = {name: table.select(draw) for name, table in tables.items()}
        for name, values in parameters.items():
            unknowns[name] = jnp.asarray(values, float)[draw]
        return _check_result(function(ByName("curve or parameter", unknowns)))

    try:
        return jax.make_jaxpr(evaluate)(np.int32(0))
    except _UNTRACEABLE as error:
        raise InputError(
            "JAX cannot trace the function given to derive. Use jax.numpy and not numpy or math, "
            "and jnp.where and not if, on anything that comes from m"
        ) from error


def _check_result(result: Any) -> Array:
    try:
        values = jnp.asarray(result)
    except (TypeError, ValueError):
        kind = "a curve that was not called" if callable(result) else type(result).__name__
        raise InputError(
            f"the function given to derive must give a number or an array, not {kind}"
        ) from None
    if values.dtype == bool:
        raise InputError(
            "the function given to derive gives true or false, which has no band; for a "
            "probability, take the mean of that test over post.draws(x) or post.parameter_draws"
        )
    if jnp.iscomplexobj(values):
        raise InputError("the function given to derive must give real numbers, not complex ones")
    return values.astype(float)


def _run_over_draws(program: ClosedJaxpr, count: int) -> Array:
    """The results of all draws, of shape `(count, ...)`."""
    evaluate = jaxpr_as_fun(program)
    # A last, smaller batch would be compiled apart.
    draws = np.resize(np.arange(count, dtype=np.int32), count + -count % _BATCH)
    (results,) = jax.lax.map(evaluate, draws, batch_size=_BATCH)
    return results[:count]


def _check_finite(draws: np.ndarray, tables: Mapping[str, DrawTables]) -> None:
    """Refuse a result that is never finite, and warn of one that sometimes is not."""
    is_finite = np.isfinite(draws).reshape(len(draws), -1)
    if is_finite.all():
        return
    causes = "Look for a division by 0, or a root or logarithm of a negative number."
    for name, table in tables.items():
        if table.has_interpolated:
            low, high = table.curve.quantity.reach
            causes += f" At points that JAX computes, {name!r} is known from {low:g} to {high:g}."
    if not is_finite.any(axis=0).all():
        raise InputError(f"the function given to derive is NaN or infinite in every draw. {causes}")
    failures = int((~is_finite.all(axis=1)).sum())
    warn(
        f"the function given to derive is NaN or infinite in {failures} of {len(draws)} draws. "
        f"Its value there is the median, and each NaN widens the band on both sides. {causes}"
    )


def _summarise(draws: Numbers, level: float) -> Band:
    """The band about the mean of `draws`, or about their median where some are not finite."""
    if is_traced(draws):
        return from_draws(draws.mean(axis=0), draws, level)
    draws = np.asarray(draws)
    with np.errstate(invalid="ignore"):
        value = draws.mean(axis=0)
        if not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, np.nanmedian(draws, axis=0))
    return from_draws(value, draws, level)
