"""A user's function as a program and its numbers.

JAX recognises a function that it has compiled by its identity. That is wrong both ways here: the
same function reads a global that has since changed, and an equal one is made anew for other data.
So a function is traced each time. The numbers that it reads become the leaves of a pytree, and the
rest is recognised by a hash of its text.
"""

import dataclasses
import functools
import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from gamejax.execution.checkpoint import fingerprint
from gamejax.support.arrays import Numbers, is_traced
from gamejax.support.errors import InputError

# These numbers stay in the program, where the compiler can simplify with them.
_PLAIN_NUMBERS = (0.0, 0.5, 1.0, 2.0)
_ADDRESS = re.compile(r"0x[0-9a-f]+")


@dataclasses.dataclass(frozen=True)
class Code:
    """All of a program but its numbers. Two with the same `key` share their compilations.

    Attributes:
        key: a hash of what it computes, and of its derivative.
        calls_python: whether it has a callback, which no hash can see into. `key` is then unique.
        needs_reverse_mode: whether it has no forward-mode derivative.
    """

    key: str
    outputs: Any
    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)
    calls_python: bool = False
    needs_reverse_mode: bool = False


class Program(eqx.Module):
    """A traced function, to be called in float64 with arguments of the shapes it was traced at."""

    arrays: tuple[Numbers, ...]
    scalars: Numbers
    code: Code = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        constants = [*self.arrays, *jnp.unstack(self.scalars)]
        outputs = jax.core.eval_jaxpr(self.code.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.code.outputs, outputs)


def trace(function: Callable[..., Any], *arguments: Any) -> tuple[Program, Any]:
    """`function` as it is now, and the shapes of what it returns. Nothing is compiled."""
    # A new function each time, or JAX would give its trace of an earlier call.
    closed, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    if is_traced(closed.consts):
        raise InputError("a model cannot be fitted inside jit, grad or vmap; its result can be")
    jaxpr, scalars = _lift_scalars(closed.jaxpr)
    code = Code(uuid.uuid4().hex, jax.tree.structure(shapes), jaxpr)
    program = Program(tuple(map(_fetch, closed.consts)), scalars, code)
    return dataclasses.replace(program, code=_identify(program, arguments)), shapes


def _fetch(constant: Any) -> Any:
    """A copy that later changes to a user's array cannot reach. A random key has no numpy form."""
    if jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
        return constant
    return np.array(constant)


def _lift_scalars(jaxpr: Jaxpr) -> tuple[Jaxpr, np.ndarray]:
    """`jaxpr` with the floats that are written in it as further constants, and their values."""
    variables = []
    values = []

    def lift(atom: Any) -> Any:
        kind = atom.aval
        if not isinstance(atom, Literal) or kind.shape or kind.dtype != np.float64:
            return atom
        value = float(atom.val)
        if abs(value) in _PLAIN_NUMBERS or not np.isfinite(value):
            return atom
        values.append(value)
        variables.append(Var(kind))
        return variables[-1]

    equations = [
        equation.replace(invars=[lift(atom) for atom in equation.invars]) for equation in jaxpr.eqns
    ]
    lifted = jaxpr.replace(constvars=[*jaxpr.constvars, *variables], eqns=equations)
    return lifted, np.array(values, float)


def _identify(program: Program, arguments: tuple[Any, ...]) -> Code:
    """The code of `program`, with its lasting key."""
    equations = list(_walk(program.code.jaxpr))
    primitives = {equation.primitive.name for equation in equations}
    texts = [_hash_lowered_text(_Outline(_outline(program.code.jaxpr), program, arguments))]

    needs_reverse_mode = False
    if any("custom" in name or "callback" in name for name in primitives):
        # The lowered text lacks any rule that a user wrote for a derivative.
        needs_reverse_mode = any("custom_vjp" in name for name in primitives)
        derivative = _trace_derivative(program, arguments, needs_reverse_mode)
        texts += [_ADDRESS.sub("", str(derivative)), fingerprint_constants(derivative.consts)]
        equations += _walk(derivative.jaxpr)

    calls_python = any(map(_calls_python, equations))
    if calls_python:
        texts.append(program.code.key)
    key = hashlib.sha256("\n".join(texts).encode()).hexdigest()
    return Code(key, program.code.outputs, program.code.jaxpr, calls_python, needs_reverse_mode)


@dataclasses.dataclass(frozen=True)
class _Outline:
    """A program and its arguments, which equals any other that has the same `steps`."""

    steps: tuple[object, ...]
    program: Program = dataclasses.field(compare=False)
    arguments: tuple[Any, ...] = dataclasses.field(compare=False)


def _outline(jaxpr: Jaxpr) -> tuple[object, ...]:
    """Its equations, with variables by number. An inner program counts by its identity."""
    numbers: dict[Var, int] = {}

    def name(atom: Any) -> object:
        if isinstance(atom, Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return atom.aval, numbers.setdefault(atom, len(numbers))

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    equations = tuple(
        (step.primitive, *step.params.items(), *map(name, [*step.invars, *step.outvars]))
        for step in jaxpr.eqns
    )
    return inputs, equations, tuple(map(name, jaxpr.outvars))


def _hash_lowered_text(outline: _Outline) -> str:
    """Lowering costs far more than tracing, and mocks of one model would repeat it."""
    try:
        hash(outline)
    except TypeError:
        return _lower_and_hash.__wrapped__(outline)
    return _lower_and_hash(outline)


@functools.lru_cache(maxsize=12)
def _lower_and_hash(outline: _Outline) -> str:
    lowered = jax.jit(_call, keep_unused=True).lower(outline.program, outline.arguments)
    return hashlib.sha256(lowered.as_text().encode()).hexdigest()


def fingerprint_constants(tree: object) -> str:
    """A hash of the numbers in a pytree, which may hold random keys."""

    def expose(leaf: Any) -> Any:
        is_key = jax.dtypes.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key)
        return jax.random.key_data(leaf) if is_key else leaf

    return fingerprint(jax.tree.map(expose, tree))


def _call(program: Program, arguments: tuple[Any, ...]) -> Any:
    return program(*arguments)


def _trace_derivative(program: Program, arguments: tuple[Any, ...], reverse: bool) -> ClosedJaxpr:
    def differentiate(program: Program, arguments: tuple[Any, ...]) -> Any:
        function = functools.partial(_call, program)
        if not reverse:
            return jax.jvp(function, (arguments,), (arguments,))
        outputs, pull_back = jax.vjp(function, arguments)
        return pull_back(outputs)

    try:
        return jax.make_jaxpr(differentiate)(program, arguments)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"JAX cannot differentiate the model: {error}") from error


def _walk(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Every equation, with those inside loops and calls."""
    for equation in jaxpr.eqns:
        yield equation
        for setting in equation.params.values():
            for part in setting if isinstance(setting, tuple | list) else (setting,):
                inner = getattr(part, "jaxpr", part)
                if isinstance(inner, Jaxpr):
                    yield from _walk(inner)


def _calls_python(equation: JaxprEqn) -> bool:
    """Whether it is a callback. Those of equinox, as in every diffrax solver, only raise errors."""
    if "callback" not in equation.primitive.name:
        return False
    function = getattr(equation.params.get("callback"), "callback_func", None)
    return getattr(function, "__module__", "") != "equinox._errors"
