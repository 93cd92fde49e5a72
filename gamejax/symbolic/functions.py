"""The functions that a formula may use, each with its sympy and its JAX form."""

from collections.abc import Callable
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from gamejax.support.arrays import Numbers
from gamejax.support.devices import float64

T = TypeVar("T")

# Keyed by the name of the sympy class.
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "exp": jnp.exp,
    "log": jnp.log,
    "sin": jnp.sin,
    "cos": jnp.cos,
    "tan": jnp.tan,
    "cot": lambda x: 1 / jnp.tan(x),
    "sec": lambda x: 1 / jnp.cos(x),
    "csc": lambda x: 1 / jnp.sin(x),
    "asin": jnp.arcsin,
    "acos": jnp.arccos,
    "atan": jnp.arctan,
    "sinh": jnp.sinh,
    "cosh": jnp.cosh,
    "tanh": jnp.tanh,
    "asinh": jnp.arcsinh,
    "acosh": jnp.arccosh,
    "atanh": jnp.arctanh,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "loggamma": special.gammaln,
    "Abs": jnp.abs,
    "sign": jnp.sign,
    "Max": lambda *args: reduce(jnp.maximum, args),
    "Min": lambda *args: reduce(jnp.minimum, args),
}

_NUMPY_OPERATORS = {
    "add": np.add,
    "mul": np.multiply,
    "pow": np.power,
    "Max": np.maximum,
    "Min": np.minimum,
}


def get_host_function(name: str) -> Callable[..., np.ndarray]:
    """numpy's form of a function or an operator; failing that, JAX's in float64."""

    def evaluate_with_jax(x: np.ndarray) -> np.ndarray:
        with float64():
            return np.asarray(FUNCTIONS[name](x))

    if name in _NUMPY_OPERATORS:
        return _NUMPY_OPERATORS[name]
    return getattr(np, name.lower(), evaluate_with_jax)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def whole_power(base: Array, exponent: Array, bits: int) -> Array:
    """`base ** exponent` by squaring, for a traced whole exponent in `[0, 2**bits)`."""
    digits = exponent.astype(jnp.int32)
    result = jnp.where(digits & 1, base, 1)
    for bit in range(1, bits):
        base = base * base
        result = jnp.where(digits & (1 << bit), result * base, result)
    return result


@whole_power.defjvp
def _whole_power_jvp(
    bits: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    base, exponent = primals
    # The exponent stops at 0, or the derivative of x**0 at x = 0 would be 0 * inf.
    slope = exponent * whole_power(base, jnp.maximum(exponent - 1, 0), bits)
    return whole_power(base, exponent, bits), slope * tangents[0]


def power(base: Numbers, exponent: Numbers) -> Array:
    """`base ** exponent`. For a whole exponent, every derivative at base 0 is finite."""
    # JAX's own rule gives 0 * inf for x**0, which a derivative of x**n comes to.
    float_base, float_exponent = jnp.broadcast_arrays(base * 1.0, exponent * 1.0)
    return _power(float_base, float_exponent)


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    return jnp.power(base, exponent)


def _differentiate_by_base(tangent: Array, _value: Array, base: Array, exponent: Array) -> Array:
    return tangent * exponent * _power(base, jnp.where(exponent == 0, 0, exponent - 1))


def _differentiate_by_exponent(tangent: Array, value: Array, base: Array, _: Array) -> Array:
    return tangent * value * jnp.log(jnp.where(base > 0, base, 1))


_power.defjvps(_differentiate_by_base, _differentiate_by_exponent)


def derivative(function: Callable[[Array], T], order: int) -> Callable[[Array], T]:
    """The `order`-th derivative of a function that acts on each element of `x` alone."""
    if order == 0:
        return function
    lower_order = derivative(function, order - 1)

    def differentiate(x: Array) -> T:
        _, slope = jax.jvp(lower_order, (x,), (jnp.ones_like(x),))
        return slope

    return differentiate
