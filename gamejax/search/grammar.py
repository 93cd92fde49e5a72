"""The basis functions, each written once, as a formula."""

import functools

from gamejax.support.errors import InputError
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X, parse

BASES = {
    "poly": "u",
    "cpl": "u/(1 + u)",
    "exp": "exp(u)",
    "log": "log(u)",
    "log10": "log10(u)",
    "trig1": "cos(u)",
    "tanh": "tanh(u)",
    "cpl2": "u/(1 + u**2)",
    "cpla": "1 - u",
    "inv_poly1": "1/(1 + u)",
    "cplexp": "1/(1 + exp(-u))",
    "polyxtox": "u**u",
    "cheb2": "2*u**2 - 1",
    "cheb3": "4*u**3 - 3*u",
    "cheb4": "8*u**4 - 8*u**2 + 1",
    "cheb5": "16*u**5 - 20*u**3 + 5*u",
}


@functools.lru_cache(maxsize=256)
def parse_basis(basis: str) -> tree.Tree:
    """The basis with that name, or the formula `basis` in one variable."""
    if basis not in BASES and basis.isidentifier() and basis not in ("u", "x", "z"):
        raise InputError(
            f"unknown basis {basis!r}; use one of {', '.join(BASES)}, "
            "or a formula in u such as 'sin(u)'"
        )
    formula = BASES.get(basis, basis)
    expression = parse(formula, {"u": X, "x": X, "z": X})
    if not expression.has(X):
        raise InputError(f"the basis {basis!r} must depend on u")
    return tree.from_sympy(expression, [X])
