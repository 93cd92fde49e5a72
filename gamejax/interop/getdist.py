"""A result's draws as GetDist samples."""

import inspect
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.arguments import Arguments
from gamejax.cosmology.expansion.expansion import Expansion, evaluate_draws, expansion_of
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

_CURVE_LABELS = {"f": Label("f", "f"), "slope": Label("f′", "f'")}
_GROWTH = ("growth_factor", "growth_rate", "f_sigma8")

_Range = tuple[float, float]
_UNBOUNDED: _Range = (-math.inf, math.inf)
_POSITIVE: _Range = (0, math.inf)
# The bounds of ω_b only catch a mistaken input; no draw is held to them.
_PARAMETER_RANGES: dict[str, _Range] = {**BOUNDS, "omega_b": _POSITIVE, "h0_r_d": _POSITIVE}
_POSITIVE_QUANTITIES = (
    "hubble",
    "comoving_distance",
    "transverse_distance",
    "angular_diameter_distance",
    "luminosity_distance",
    "lookback_time",
    *_GROWTH,
)


class _Column(NamedTuple):
    """One of GetDist's parameters. `draws` has shape `(draws,)`."""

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
    arguments = {"omega_m": omega_m, "sigma8": sigma8}
    with in_float64():
        parameters = list(_draw_fitted_parameters(result))
        parameters += _draw_priors(result, arguments)
        quantities: list[_Column] = []
        for name, at in points.items():
            quantities += _draw_quantity(result, name, at, arguments)

    # GetDist cannot draw what is fixed, and a point that is asked for twice is one column.
    varying = [column for column in parameters + quantities if np.ptp(column.draws) > 0]
    columns = {column.name: column for column in varying}
    quantity_names = [column.name for column in quantities]
    fixed = [name for name in quantity_names if name not in columns]
    if fixed:
        warn(f"{fixed[0]} is the same in every draw, so it is left out")
    if not columns:
        raise InputError("this result has no fitted parameter; ask for a quantity, as f=[0.5, 1]")

    if not label:
        label = " + ".join(data.about.name for data in result.likelihood.datasets)
    return getdist.MCSamples(
        samples=np.column_stack([column.draws for column in columns.values()]),
        # A star marks a derived parameter.
        names=[f"{name}*" if name in quantity_names else name for name in columns],
        labels=[column.latex for column in columns.values()],
        ranges={name: _write_range(column) for name, column in columns.items()},
        label=label,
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
        kind = histories.kind if histories else CurveKind.HUBBLE
        is_positive = kind.has_matter and kind is not CurveKind.SIGNED_DARK_ENERGY
    else:
        is_positive = name in _POSITIVE_QUANTITIES
    return _POSITIVE if is_positive else _UNBOUNDED


def _draw_fitted_parameters(result: DrawnFit) -> Iterator[_Column]:
    """A column for each fitted parameter: the usual ones in their order, and then any others."""
    draws = getattr(result, "parameter_draws", {})
    usual_names = [name for name in PARAMETERS if name in draws]
    other_names = [name for name in draws if name not in PARAMETERS]
    for name in usual_names + other_names:
        upright_name = r"\mathrm{" + name.replace("_", r"\ ") + "}"
        label = PARAMETERS.get(name, Label(name, upright_name))
        yield _Column(name, _write_latex(label), draws[name], _find_parameter_bounds(result, name))


def _draw_priors(result: DrawnFit, arguments: Arguments) -> Iterator[_Column]:
    """A column for each argument that is a `Prior`, with the draws that the quantities use."""
    for name, value in arguments.items():
        if value is not None and name in getattr(result, "parameter_draws", {}):
            raise InputError(f"{name} was fitted, and each draw has its own; leave it out")
        if isinstance(value, Prior):
            universe = expansion_of(result)
            draws = evaluate_draws(universe, derived.parameter_value, np.zeros(()), **{name: value})
            latex = _write_latex(PARAMETERS[name])
            yield _Column(name, latex, np.asarray(draws.value), BOUNDS[name])


def _draw_quantity(
    result: DrawnFit, name: str, at: ArrayLike, arguments: Arguments
) -> Iterator[_Column]:
    """A column for the quantity `name` at each of the points `at`."""
    labels = dict(_CURVE_LABELS)
    if result.quantity.kind is not GENERIC:
        labels.update(QUANTITIES)
    if name not in labels:
        raise InputError(f"the quantities of this result are {', '.join(labels)}, not {name!r}")
    x = real_array(name, at).ravel()
    if not x.size or not np.isfinite(x).all():
        raise InputError(f"{name} must list finite points, not {at!r}")

    label = labels[name]
    if name in _CURVE_LABELS:
        order = 1 if name == "slope" else 0
        draws = np.asarray(result.draws(x, order))
    else:
        universe = expansion_of(result)
        draws = _draw_derived_quantity(universe, name, x, arguments)
        if not universe.calibrated:
            label = label._replace(unit="")

    bounds = _find_quantity_bounds(result, name)
    for point, values in zip(x, draws.T, strict=True):
        point_text = np.format_float_positional(point, trim="-")
        lost_count = np.sum(~np.isfinite(values))
        if lost_count:
            raise InputError(
                f"{name} at {point_text} is not finite in {lost_count} of {len(values)} draws; "
                "choose a point where its band is bounded"
            )
        suffix = point_text.replace(".", "p").replace("-", "m")
        latex = _write_latex(label, f"({point_text})")
        yield _Column(f"{name}_{suffix}", latex, values, bounds)


def _draw_derived_quantity(
    universe: Expansion, name: str, z: np.ndarray, arguments: Arguments
) -> np.ndarray:
    """The draws of the function `name` of `derived`, of shape `(draws, points)`."""
    quantity = getattr(derived, name)
    accepted = inspect.signature(quantity).parameters
    needed = {parameter: value for parameter, value in arguments.items() if parameter in accepted}
    if name in _GROWTH:
        universe = universe.continued(arguments["omega_m"])
    draws = evaluate_draws(universe, quantity, z, **needed)

    # Draws lie on both sides of a pole wherever a denominator has both signs among them.
    straddles_pole = np.zeros(z.shape, bool)
    for denominator in draws.signed:
        if denominator.ndim > 1:
            straddles_pole |= np.any(denominator > 0, axis=0) & np.any(denominator <= 0, axis=0)
    if straddles_pole.any():
        first_z = z[straddles_pole][0]
        warn(f"some draws of {name} have passed a pole at z = {first_z:g}; its tails are wild")
    return np.asarray(draws.estimate)


def _write_latex(label: Label, argument: str = "") -> str:
    latex = label.latex + argument
    if label.unit:
        latex += rf"\ [\mathrm{{{label.unit}}}]"
    return latex
