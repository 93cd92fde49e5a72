"""The lines of text that every engine's summary has."""

import math
import textwrap
from collections.abc import Sequence

from gamejax.cli.inputs import describe_columns, make_printable
from gamejax.cli.summaries.results import Json
from gamejax.cosmology.analysis.significance import convert_gain_to_sigma
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.labels import HUBBLE_UNIT, PARAMETERS, Label
from gamejax.data.kinds import GENERIC, find_kind
from gamejax.support.parameters import Prior
from gamejax.symbolic.printing import count_digits, format_point

WIDTH = 100
_USUAL_UNITS = {HUBBLE: HUBBLE_UNIT, DISTANCE_MODULUS: "mag"}
_NOISE_UNITS = {
    "chronometers_noise": HUBBLE_UNIT,
    "chronometers_scatter": HUBBLE_UNIT,
    "slopes_noise": HUBBLE_UNIT,
    "slopes_scatter": HUBBLE_UNIT,
    "supernovae_noise": "mag",
    "supernovae_scatter": "mag",
}


def lay_out_screen(
    summary: Json, data: list[str], heading: str, body: list[str], caption: str, formula: str
) -> str:
    """The whole summary: the data, the result under its heading, a formula, and what to cite."""
    above = list(data)
    if data:
        above.append("")
    above.append(f"{heading} (seed {summary['seed']}):")
    above += [f"  {line}".rstrip() for line in body]
    above += ["", caption]

    below = [""]
    below += [f"Warning: {warning}" for warning in summary["warnings"]]
    citations = make_printable("; ".join(summary["cite"]))
    below.append(f"Cite {citations}.")

    # Broken at spaces only, so that no number is split; the formula not at all, so that it pastes.
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    lines = [wrapper.fill(line) for line in above]
    lines.append(f"  {formula}")
    lines += [wrapper.fill(line) for line in below]
    return "\n".join(lines)


def describe_data(data: Json, has_errors: bool = True) -> str:
    """A data set, and which covariance was used."""
    errors = f"{data['covariance']} covariance" if has_errors else "no errors given"
    return f"{describe_rows(data)}, {errors}"


def describe_rows(data: Json) -> str:
    """A data set's name, its size and its columns."""
    columns = f" ({describe_columns(data['columns'])})" if data["columns"] else ""
    return f"{make_printable(data['name'])}: {data['rows']} rows{columns}"


def format_curve_unit(summary: Json) -> str:
    """The data's own unit, or else the usual one of their kind."""
    unit = make_printable(summary["y_unit"])
    if unit or summary["relative"]:
        return unit
    return _USUAL_UNITS.get(summary["kind"], "")


def format_curve_name(summary: Json) -> str:
    """With its variable, as H(z)."""
    symbol = "E" if summary["relative"] else find_kind(summary["kind"]).symbol
    return f"{symbol}({summary['variable']})"


def describe_chi2(result: Json, lcdm: Json | None, p_value_command: str) -> list[str]:
    """χ² beside ΛCDM's on the first line, and what a gap is worth on a second."""
    line = f"χ² = {format_number(result['chi2'], '.2f')} for {result['points']} points"
    if lcdm is None or result["chi2"] is None:
        return [line]
    line += f"; the best ΛCDM has {lcdm['chi2']:.2f}"
    gain = lcdm["chi2"] - result["chi2"]
    if gain < 1:
        return [f"{line}, so it fits as well."]
    sigma = convert_gain_to_sigma(gain)
    worth = f"The gap of {gain:.2f} is {sigma:.1f}σ for one parameter, but a curve has several"
    return [f"{line}.", f"{worth}; {p_value_command} gives p."]


def describe_p_value(p_value: Json | None) -> str:
    if p_value is None:
        return "A free curve gains more by chance; --mocks N gives the p-value of its gain."
    value = p_value["value"]
    mocks = p_value["mocks"]
    if value == 1:
        return f"ΛCDM has p near 1: each of {mocks} mocks of it gains more than the data."
    line = f"ΛCDM has p = {value:.2g} ± {p_value['error']:.2g} from {mocks} mocks"
    # p is a whole multiple of 1/(mocks + 1).
    if round(value * (mocks + 1)) == 1:
        line += ", the least that they can give"
    return f"{line}."


def describe_values(result: Json, summary: Json, priors: Sequence[Prior]) -> list[str]:
    """The part of `result` that `summarise_values` made, with w for each of `priors`."""
    low, high = summary["x_range"]
    place = format_point(summary["quoted_at"], high - low)
    if summary["kind"] == GENERIC:
        return [_describe_value_and_slope(result, summary, place)]
    lines = [_describe_h0(result, summary)]
    if result["hubble_unbounded_from"] is not None:
        lines.append(f"H has no upper bound from z = {result['hubble_unbounded_from']:.2f}.")
    for prior in priors:
        line = f"w({place}) = {format_band(result['w'][prior.name])}  with Ωm from {prior.name}"
        unbounded_from = result["w_unbounded_from"][prior.name]
        if unbounded_from is not None:
            line += f"; unbounded from z = {unbounded_from:.2f}"
        lines.append(line)
    return lines


def _describe_value_and_slope(result: Json, summary: Json, place: str) -> str:
    x_unit = make_printable(summary["x_unit"])
    y_unit = make_printable(summary["y_unit"])
    dates = summary.get("dates")
    if dates:
        place = dates["quoted_at"]
        slope_unit = make_printable(f"{y_unit} per {dates['unit']}")
    else:
        place = f"{place} {x_unit}".rstrip()
        slope_unit = f"{y_unit} per {x_unit}" if x_unit else y_unit
    value = format_band(result["f"], y_unit)
    slope = format_band(result["slope"], slope_unit)
    return f"f({place}) = {value},  f′({place}) = {slope}"


def _describe_h0(result: Json, summary: Json) -> str:
    is_hubble = summary["kind"] == HUBBLE
    if result["h0"] is None:
        if is_hubble:
            return "Nothing fixes the scale of H: the curve is E = H/H₀, and H₀ is arbitrary."
        return "H₀ is arbitrary, as is the zero point of these data."
    h0 = f"H₀ = {format_band(result['h0'], HUBBLE_UNIT)}"
    if is_hubble:
        slope_unit = make_printable(summary["y_unit"]) or HUBBLE_UNIT
        return f"{h0},  H′(0) = {format_band(result['slope'], slope_unit)}"
    if result["h0_has_calibration_error"]:
        return f"{h0} (on the SH0ES calibration, with its error)"
    return f"{h0} (on the data's calibration, without its error)"


def describe_parameters(parameters: Json, y_unit: str = "") -> list[str]:
    """Those worth quoting, a few to a line, the cosmological ones first."""
    hidden = {"genes", "supernova_zero_point"}
    if "r_d" in parameters:
        hidden.add("h0_r_d")
    names = [name for name in PARAMETERS if name in parameters]
    names += [name for name in parameters if name not in PARAMETERS]
    lines: list[str] = []
    for name in names:
        if name in hidden:
            continue
        entry = _format_parameter(name, parameters[name], y_unit)
        if lines and len(lines[-1]) + len(entry) < WIDTH - 5:
            lines[-1] += f",  {entry}"
        else:
            lines.append(entry)
    return lines


def _format_parameter(name: str, band: Json, y_unit: str) -> str:
    label = PARAMETERS.get(name, Label(name, ""))
    unit = y_unit if name in ("noise", "scatter") else _NOISE_UNITS.get(name, label.unit)
    if band["sigma"] == 0:
        value = f"{band['value']:g} {unit}".rstrip()
        return f"{label.text} = {value} (fixed)"
    return f"{label.text} = {format_band(band, unit)}"


def format_number(value: float | None, layout: str) -> str:
    return "not finite" if value is None else format(value, layout)


def format_band(band: Json, unit: str = "") -> str:
    """A number with its error and its unit."""
    return f"{_format_with_error(band)} {unit.strip()}".rstrip()


def _format_with_error(band: Json) -> str:
    """To the second digit of the error, with both sides where they differ by much."""
    value = band["value"]
    sigma = band["sigma"]
    if value is None:
        return "not finite"
    if sigma is None:
        return f"{value:.3g}, with no bound"
    if sigma == 0:
        return f"{value:g} ± 0"
    places = 1 - math.floor(math.log10(sigma))

    def show(number: float) -> str:
        if 0 <= places <= 8:
            return f"{number:.{places}f}"
        if places < 0 and max(abs(value), sigma) < 1e6:
            return f"{round(number, places):.0f}"
        return f"{number:.{count_digits(number, sigma / 10)}g}"

    if band["lower"] is not None and band["upper"] is not None:
        above = band["upper"] - value
        below = value - band["lower"]
        is_lopsided = abs(above - below) >= 0.3 * sigma
        if is_lopsided and min(above, below) > 0:
            return f"{show(value)} +{show(above)} -{show(below)}"
    return f"{show(value)} ± {show(sigma)}"
