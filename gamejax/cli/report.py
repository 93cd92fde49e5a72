"""The lines of text that every engine's summary has."""

import math
from collections.abc import Sequence

from gamejax.cli.inputs import describe_columns, printable
from gamejax.cli.results import Json
from gamejax.data.quantity import Kind
from gamejax.parameters import Prior
from gamejax.symbolic.printing import digits_for, point_text

HUBBLE_UNIT = "km/s/Mpc"
_UNITS = {"h0": HUBBLE_UNIT, "omega_m": "", "omega_k": "", "sigma8": "", "gamma": "", "omega_b": ""}
_UNITS |= {"r_d": "Mpc", "h0_r_d": "km/s", "supernova_zero_point": "mag"}
USUAL_UNITS = {Kind.HUBBLE: HUBBLE_UNIT, Kind.DISTANCE_MODULUS: "mag"}
_OF_ERRORS = {
    f"{role}_{level}": unit
    for role, unit in {
        "chronometers": HUBBLE_UNIT,
        "slopes": HUBBLE_UNIT,
        "supernovae": "mag",
    }.items()
    for level in ("noise", "scatter")
}


def data_text(data: Json) -> str:
    columns = f" ({describe_columns(data['columns'])})" if data["columns"] else ""
    return f"{printable(data['name'])}: {data['rows']} rows{columns}"


def value_lines(result: Json, summary: Json, priors: Sequence[Prior]) -> list[str]:
    """The `quoted_values` in `result`, with w for each of `priors`."""
    at = point_text(summary["quoted_at"], summary["x_range"][1] - summary["x_range"][0])
    x_unit, y_unit, kind = (
        printable(summary["x_unit"]),
        printable(summary["y_unit"]),
        summary["kind"],
    )
    if kind == Kind.GENERIC:
        at, slope_unit = f"{at} {x_unit}".rstrip(), f"{y_unit} per {x_unit}" if x_unit else y_unit
        value, slope = value_text(result["f"], y_unit), value_text(result["slope"], slope_unit)
        return [f"f({at}) = {value},  f′({at}) = {slope}"]
    if result["h0"]:
        rest = (
            f",  H′(0) = {value_text(result['slope'], y_unit or HUBBLE_UNIT)}"
            if kind == Kind.HUBBLE
            else " (on the data's calibration, without its error)"
        )
        lines = [f"H₀ = {value_text(result['h0'], HUBBLE_UNIT)}{rest}"]
    elif kind == Kind.HUBBLE:
        lines = ["Nothing fixes the scale of H: the curve is H/H₀, and H₀ is arbitrary."]
    else:
        lines = ["H₀ is arbitrary, as is the zero point of these data."]
    if (start := result["hubble_unbounded_from"]) is not None:
        lines.append(f"H has no upper bound from z = {start:.2f}.")
    for name in (prior.name for prior in priors):
        line = f"w({at}) = {value_text(result['w'][name])}  with Ωm from {name}"
        if name in summary["priors_from_these_data"]:
            line += " (not independent)"
        if (start := result["w_unbounded_from"][name]) is not None:
            line += f"; unbounded from z = {start:.2f}"
        if zeros := result["density_zeros"][name]:
            line += f"; diverges at z = {', '.join(f'{z:.2f}' for z in zeros)}"
        lines.append(line)
    return lines


def parameter_lines(parameters: Json, y_unit: str = "") -> list[str]:
    """The cosmological ones first."""
    lines = []
    for name in (name for name in dict.fromkeys([*_UNITS, *parameters]) if name in parameters):
        band, unit = parameters[name], _UNITS.get(name, "")
        unit = y_unit if name in ("noise", "scatter") else _OF_ERRORS.get(name, unit)
        fixed = band["sigma"] == 0 and name != "genes"
        text = (
            f"{band['value']:g} {unit}".rstrip() + " (fixed)" if fixed else value_text(band, unit)
        )
        lines.append(f"{name} = {text}")
    return lines


def warning_lines(summary: Json) -> list[str]:
    lines = [f"Warning: {text}" for text in summary["warnings"]]
    return lines and ["", *lines]


def value_text(band: Json, unit: str = "") -> str:
    """A number with its error and its unit."""
    return f"{_value(band)} {unit.strip()}".rstrip()


def _value(band: Json) -> str:
    """To the second digit of the error, with both sides where they differ by much."""
    value, sigma = band["value"], band["sigma"]
    if value is None:
        return "not finite"
    if sigma is None:
        return f"{value:.3g}, with no bound"
    bounded = None not in (band["lower"], band["upper"])
    above, below = (band["upper"] - value, value - band["lower"]) if bounded else (sigma, sigma)
    places = 1 - math.floor(math.log10(sigma)) if sigma > 0 else 6

    def show(number: float) -> str:
        if 0 <= places <= 8:
            return f"{number:.{places}f}"
        if places < 0 and max(abs(value), sigma) < 1e6:
            return f"{round(number, places):.0f}"
        return f"{number:.{digits_for(number, sigma / 10)}g}"

    if abs(above - below) < 0.3 * sigma or min(above, below) <= 0:
        return f"{show(value)} ± {show(sigma)}"
    return f"{show(value)} +{show(above)} -{show(below)}"
