"""A result's draws as GetDist samples."""

import inspect
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.expansion import Expansion, drawn_values, expansion_of
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.labels import PARAMETERS, QUANTITIES, Label
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.data.kinds import GENERIC
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.posterior import Posterior
from gamejax.interop.common import require
from gamejax.results.fit import DrawnFit
from gamejax.support.arrays import real_array
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, Prior
from gamejax.support.precision import in_float64

_OF_THE_CURVE = {"f": Label("f", "f"), "slope": Label("f′", "f'")}
_GROWTH = ("growth_factor", "growth_rate", "f_sigma8")

_Range = tuple[float, float]
_UNBOUNDED: _Range = (-math.inf, math.inf)
_POSITIVE: _Range = (0, math.inf)
# The bounds of ω_b only catch a mistaken input; no draw is held to them.
_PARAMETER_RANGES: dict[str, _Range] = {**BOUNDS, "omega_b": _POSITIVE, "h0_r_d": _POSITIVE}
_POSITIVE_QUANTITIES = (
    *("hubble", "comoving_distance", "transverse_distance", "angular_diameter_distance"),
    *("luminosity_distance", "lookback_time", *_GROWTH),
)


class _Column(NamedTuple):
    name: str
    latex: str
    draws: np.ndarray
    bounds: _Range


def to_getdist(
    result: DrawnFit,
    label: str | None = None,
    *,
    omega_m: Parameter | None = None,
    sigma8: Parameter | None = None,
    **points: ArrayLike,
) -> Any:
    """`getdist.MCSamples` of the fitted parameters, and of quantities at chosen points.

    Whatever is bounded has its range, so that GetDist's densities and limits stop there.

    Args:
        result: a `Posterior` or a `Resampled`.
        label: its name in a legend. By default it lists the data.
        omega_m: a number or a `Prior`, where a quantity needs Ωm and the fit has none. A prior's
            draws are among the samples.
        sigma8: the same for σ8.
        points: where to take each quantity: `f` and `slope` for the curve itself, or a method of
            `Expansion`. `w=[0, 0.5]` gives the samples `w_0` and `w_0p5`.
    """
    getdist = require("getdist", "getdist")
    if not isinstance(result, DrawnFit):
        raise InputError(
            f"to_getdist needs draws, which a {type(result).__name__} lacks; give it the result "
            "of infer, of infer_jointly or of resample()"
        )
    given = {"omega_m": omega_m, "sigma8": sigma8}
    with in_float64():
        parameters = [*_fitted(result), *_with_priors(result, given)]
        quantities = [c for name, at in points.items() for c in _quantity(result, name, at, given)]
    # GetDist cannot draw what is fixed, and a point that is asked for twice is one column.
    columns = {c.name: c for c in (*parameters, *quantities) if np.ptp(c.draws) > 0}
    if fixed := [c.name for c in quantities if c.name not in columns]:
        warn(f"{fixed[0]} is the same in every draw, so it is left out")
    if not columns:
        raise InputError("this result has no fitted parameter; ask for a quantity, as f=[0.5, 1]")
    return getdist.MCSamples(
        samples=np.column_stack([c.draws for c in columns.values()]),
        names=[name + "*" * any(c.name == name for c in quantities) for name in columns],
        labels=[c.latex for c in columns.values()],
        ranges={name: _write_range(column) for name, column in columns.items()},
        label=label or " + ".join(data.about.name for data in result.likelihood.datasets),
        sampler="uncorrelated",
    )


def _write_range(column: _Column) -> tuple[float | None, float | None]:
    """The bounds for GetDist, without any that a draw passes, as a Gaussian prior's may."""
    low, high = column.bounds
    return (
        low if -math.inf < low <= column.draws.min() else None,
        high if column.draws.max() <= high < math.inf else None,
    )


def _find_parameter_bounds(result: DrawnFit, name: str) -> _Range:
    if isinstance(result, Posterior) and name in result.method.errors.draws:
        return (0, 1) if name.endswith("outlier_share") else _POSITIVE
    return _PARAMETER_RANGES.get(name, _UNBOUNDED)


def _find_quantity_bounds(result: DrawnFit, name: str) -> _Range:
    if name == "f":
        shapes = result.members.shapes
        is_exponential = isinstance(shapes, GeneSums) and shapes.transform.log_y
        is_positive = is_exponential or result.quantity.kind is HUBBLE
    elif name == "dark_energy_density":
        histories = histories_of(result.average)
        is_positive = histories is not None and histories.kind is CurveKind.DARK_ENERGY
    else:
        is_positive = name in _POSITIVE_QUANTITIES
    return _POSITIVE if is_positive else _UNBOUNDED


def _fitted(result: DrawnFit) -> Iterator[_Column]:
    draws = getattr(result, "parameter_draws", {})
    for name in (name for name in dict.fromkeys([*PARAMETERS, *draws]) if name in draws):
        words = r"\mathrm{" + name.replace("_", r"\ ") + "}"
        latex = _latex(PARAMETERS.get(name, Label(name, words)))
        yield _Column(name, latex, draws[name], _find_parameter_bounds(result, name))


def _with_priors(result: DrawnFit, given: dict[str, Parameter | None]) -> Iterator[_Column]:
    for name, value in given.items():
        if value is not None and name in getattr(result, "parameter_draws", {}):
            raise InputError(f"{name} was fitted, and each draw has its own; leave it out")
        if isinstance(value, Prior):
            draws = drawn_values(expansion_of(result), derived.given, np.zeros(()), **{name: value})
            yield _Column(name, _latex(PARAMETERS[name]), np.asarray(draws.value), BOUNDS[name])


def _quantity(
    result: DrawnFit, name: str, at: ArrayLike, given: dict[str, Parameter | None]
) -> Iterator[_Column]:
    known = _OF_THE_CURVE | ({} if result.quantity.kind is GENERIC else QUANTITIES)
    if name not in known:
        raise InputError(f"the quantities of this result are {', '.join(known)}, not {name!r}")
    x, label = real_array(name, at).ravel(), known[name]
    if not (x.size and np.isfinite(x).all()):
        raise InputError(f"{name} must list finite points, not {at!r}")
    if name in _OF_THE_CURVE:
        draws = np.asarray(result.draws(x, int(name == "slope")))
    else:
        universe = expansion_of(result)
        draws = _derived(universe, name, x, given)
        label = label if universe.calibrated else label._replace(unit="")
    bounds = _find_quantity_bounds(result, name)
    for point, values in zip(x, draws.T, strict=True):
        text = np.format_float_positional(point, trim="-")
        if lost := np.sum(~np.isfinite(values)):
            raise InputError(
                f"{name} at {text} is not finite in {lost} of {len(values)} draws; choose a "
                "point where its band is bounded"
            )
        identifier = f"{name}_{text.replace('.', 'p').replace('-', 'm')}"
        yield _Column(identifier, _latex(label, f"({text})"), values, bounds)


def _derived(
    universe: Expansion, name: str, z: np.ndarray, given: dict[str, Parameter | None]
) -> np.ndarray:
    quantity = getattr(derived, name)
    needed = {n: v for n, v in given.items() if n in inspect.signature(quantity).parameters}
    if name in _GROWTH:
        universe = universe.continued(given["omega_m"])
    found = drawn_values(universe, quantity, z, **needed)
    past = np.any([np.any(d > 0, 0) & np.any(d <= 0, 0) for d in found.signed if d.ndim > 1], 0)
    if past.any():
        warn(f"some draws of {name} have passed a pole at z = {z[past][0]:g}; its tails are wild")
    return np.asarray(found.estimate)


def _latex(label: Label, argument: str = "") -> str:
    return label.latex + argument + (label.unit and rf"\ [\mathrm{{{label.unit}}}]")
