"""The lines of text that every engine's summary has."""

import math
import textwrap
from collections.abc import Sequence

from gamejax.cli.inputs import describe_columns, printable
from gamejax.cli.summaries.results import Json
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.labels import HUBBLE_UNIT, PARAMETERS, Label
from gamejax.data.kinds import GENERIC, find_kind
from gamejax.support.parameters import Prior
from gamejax.symbolic.printing import digits_for, point_text

WIDTH = 100
_COVARIANCES = {"diagonal": "diagonal covariance", "full": "full covariance"}
USUAL_UNITS = {HUBBLE: HUBBLE_UNIT, DISTANCE_MODULUS: "mag"}
_OF_ERRORS = {
    f"{role}_{level}": unit
    for role, unit in {
        "chronometers": HUBBLE_UNIT,
        "slopes": HUBBLE_UNIT,
        "supernovae": "mag",
    }.items()
    for level in ("noise", "scatter")
}


def screen(
    summary: Json, data: list[str], heading: str, body: list[str], caption: str, formula: str
) -> str:
    """The whole summary: the data, the result under its heading, a formula, and what to cite."""
    # Broken at spaces only, so that no number is split; the formula not at all, so that it pastes.
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    above = [
        *data,
        *[""] * bool(data),
        f"{heading} (seed {summary['seed']}):",
        *(f"  {line}".rstrip() for line in body),
        "",
        caption,
    ]
    below = [
        "",
        *(f"Warning: {text}" for text in summary["warnings"]),
        "Cite " + printable("; ".join(summary["cite"])) + ".",
    ]
    return "\n".join([*map(wrapper.fill, above), f"  {formula}", *map(wrapper.fill, below)])


def data_text(data: Json, errors: str | None = None) -> str:
    """A data set, and which covariance was used."""
    columns = f" ({describe_columns(data['columns'])})" if data["columns"] else ""
    errors = errors or _COVARIANCES[data["covariance"]]
    return f"{printable(data['name'])}: {data['rows']} rows{columns}, {errors}"


def curve_unit(summary: Json) -> str:
    usual = "" if summary["relative"] else USUAL_UNITS.get(summary["kind"], "")
    return printable(summary["y_unit"]) or usual


def curve_name(summary: Json) -> str:
    """With its variable, as H(z)."""
    symbol = "E" if summary["relative"] else find_kind(summary["kind"]).symbol
    return f"{symbol}({summary['variable']})"


def chi2_lines(result: Json, lcdm: Json | None, how: str) -> list[str]:
    """χ² beside ΛCDM's, and what the gap is worth. `how` gives the p-value."""
    line = f"χ² = {number_text(result['chi2'], '.2f')} for {result['points']} points"
    if lcdm is None or result["chi2"] is None:
        return [line]
    line += f"; the best ΛCDM has {lcdm['chi2']:.2f}"
    if (gain := lcdm["chi2"] - result["chi2"]) < 1:
        return [f"{line}, so it fits as well."]
    worth = f"The gap of {gain:.2f} is {gain**0.5:.1f}σ for one parameter, but a curve has several"
    return [f"{line}.", f"{worth}; {how} gives p."]


def p_value_line(found: Json | None) -> str:
    if found is None:
        return "A free curve gains more by chance; --mocks N gives the p-value of its gain."
    if found["value"] == 1:
        return f"ΛCDM has p near 1: each of {found['mocks']} mocks of it gains more than the data."
    least = ", the least that they can give" * (found["value"] * (found["mocks"] + 1) < 1.5)
    value = f"{found['value']:.2g} ± {found['error']:.2g}"
    return f"ΛCDM has p = {value} from {found['mocks']} mocks{least}."


def number_text(value: float | None, layout: str) -> str:
    return "not finite" if value is None else format(value, layout)


def value_lines(result: Json, summary: Json, priors: Sequence[Prior]) -> list[str]:
    """The `quoted_values` in `result`, with w for each of `priors`."""
    at = point_text(summary["quoted_at"], summary["x_range"][1] - summary["x_range"][0])
    x_unit, y_unit, kind = (
        printable(summary["x_unit"]),
        printable(summary["y_unit"]),
        summary["kind"],
    )
    if kind == GENERIC:
        at, slope_unit = f"{at} {x_unit}".rstrip(), f"{y_unit} per {x_unit}" if x_unit else y_unit
        if dates := summary.get("dates"):
            at = dates["quoted_at"]
            slope_unit = printable(f"{y_unit} per {dates['unit']}")
        value, slope = value_text(result["f"], y_unit), value_text(result["slope"], slope_unit)
        return [f"f({at}) = {value},  f′({at}) = {slope}"]
    if result["h0"]:
        if kind == HUBBLE:
            rest = f",  H′(0) = {value_text(result['slope'], y_unit or HUBBLE_UNIT)}"
        elif result["h0_has_calibration_error"]:
            rest = " (on the SH0ES calibration, with its error)"
        else:
            rest = " (on the data's calibration, without its error)"
        lines = [f"H₀ = {value_text(result['h0'], HUBBLE_UNIT)}{rest}"]
    elif kind == HUBBLE:
        lines = ["Nothing fixes the scale of H: the curve is E = H/H₀, and H₀ is arbitrary."]
    else:
        lines = ["H₀ is arbitrary, as is the zero point of these data."]
    if (start := result["hubble_unbounded_from"]) is not None:
        lines.append(f"H has no upper bound from z = {start:.2f}.")
    for name in (prior.name for prior in priors):
        line = f"w({at}) = {value_text(result['w'][name])}  with Ωm from {name}"
        if (start := result["w_unbounded_from"][name]) is not None:
            line += f"; unbounded from z = {start:.2f}"
        lines.append(line)
    return lines


def parameter_lines(parameters: Json, y_unit: str = "") -> list[str]:
    """Those worth quoting, a few to a line, the cosmological ones first."""
    hidden = {"genes", "supernova_zero_point", *["h0_r_d"] * ("r_d" in parameters)}
    lines: list[str] = []
    for name in dict.fromkeys([*PARAMETERS, *parameters]):
        if name not in parameters or name in hidden:
            continue
        band, (symbol, _, unit) = parameters[name], PARAMETERS.get(name, Label(name, ""))
        unit = y_unit if name in ("noise", "scatter") else _OF_ERRORS.get(name, unit)
        fixed = f"{band['value']:g} {unit}".rstrip() + " (fixed)"
        text = f"{symbol} = {fixed if band['sigma'] == 0 else value_text(band, unit)}"
        if lines and len(lines[-1]) + len(text) < WIDTH - 5:
            text = f"{lines.pop()},  {text}"
        lines.append(text)
    return lines


def value_text(band: Json, unit: str = "") -> str:
    """A number with its error and its unit."""
    return f"{_value(band)} {unit.strip()}".rstrip()


def symmetric(value: float, sigma: float) -> Json:
    """A band, as the summary holds one."""
    return {"value": value, "sigma": sigma, "lower": value - sigma, "upper": value + sigma}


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
