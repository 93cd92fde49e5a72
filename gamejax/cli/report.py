"""The summary as a few lines of text."""

import math
import textwrap

from gamejax.cli.inputs import describe_columns, printable
from gamejax.cli.summary import Json
from gamejax.data.quantity import Kind
from gamejax.symbolic.printing import digits_for, point_text

_HEADINGS = {
    "calibrated": "Calibrated result ({weighting} weights, resampled 68% band). Quote this one.",
    "paper": "The paper's result ({weighting} weights). Its band is not a 68% interval.",
}
_LONGEST_FORMULA = 400


def as_text(summary: Json) -> str:
    lines = []
    for data in summary["data"]:
        columns = f" ({describe_columns(data['columns'])})" if data["columns"] else ""
        lines.append(
            f"{printable(data['name'])}: {data['rows']} rows{columns}, χ² = {data['chi2']:.2f}"
        )
    lines.append(f"{summary['members']} members, seed {summary['seed']}, kind {summary['kind']}")
    if summary["lcdm"]:
        lines.append("Best ΛCDM: Ωm = {omega_m:.3f}, χ² = {chi2:.2f}".format(**summary["lcdm"]))
    if summary["calibration"]:
        lines.append(_calibration(summary["calibration"]))
    for name, heading in _HEADINGS.items():
        if result := summary[name]:
            lines += [
                "",
                heading.format(**result),
                *(f"  {line}" for line in _result(result, summary)),
            ]
    formula = summary["best_member"]["rounded"]
    lines += ["", f"Best member, rounded (χ² = {summary['best_member']['chi2']:.2f}):"]
    lines.append("  " + textwrap.shorten(printable(formula), _LONGEST_FORMULA))
    if summary["warnings"]:
        lines += ["", *(f"Warning: {text}" for text in summary["warnings"])]
    return "\n".join(lines)


def _result(result: Json, summary: Json) -> list[str]:
    at = point_text(summary["quoted_at"], summary["x_range"][1] - summary["x_range"][0])
    symbol, lines = Kind(summary["kind"]).symbol, []
    if summary["kind"] == Kind.GENERIC:
        lines.append(f"f({at}) = {_value(result['f'])},  f′({at}) = {_value(result['slope'])}")
    elif result["h0"]:
        slope = (
            f",  H′(0) = {_value(result['slope'])} {printable(summary['y_unit'])}".rstrip()
            if symbol == "H"
            else " (on the data's calibration, without its error)"
        )
        lines.append(f"H₀ = {_value(result['h0'])} km/s/Mpc{slope}")
    elif symbol == "H":
        lines.append("Nothing fixes the scale of H: the curve is H/H₀, and H₀ is arbitrary.")
    else:
        lines.append("H₀ is arbitrary, as is the zero point of these data.")
    if (start := result["hubble_unbounded_from"]) is not None:
        lines.append(f"H has no upper bound from z = {start:.2f}.")
    for prior, band in (result["w"] or {}).items():
        line = f"w({at}) = {_value(band)}  with Ωm from {prior}"
        if prior in summary["priors_from_these_data"]:
            line += " (not independent)"
        if (start := result["w_unbounded_from"][prior]) is not None:
            line += f"; unbounded from z = {start:.2f}"
        if zeros := result["density_zeros"][prior]:
            line += f"; diverges at z = {', '.join(f'{z:.2f}' for z in zeros)}"
        lines.append(line)
    runs = "" if result["converged"] is None else f"; {result['converged']:.0%} of runs converged"
    lines.append(
        "χ² = {chi2:.2f} for {points} points; {effective_members:.0f} effective members".format(
            **result
        )
        + runs
    )
    noise = result["search_noise"]
    if None not in noise.values():
        lines.append(
            f"The search's own noise is {noise['f']:.0%} of the error on {symbol}, "
            f"{noise['slope']:.0%} on {symbol}′."
        )
    return lines


def _calibration(found: dict[str, float | None]) -> str:
    layouts = {
        "h0": "H₀ = {:.1f} km/s/Mpc",
        "r_d": "r_d = {:.1f} Mpc",
        "h0_r_d": "H₀ r_d = {:.0f} km/s",
        "supernova_zero_point": "supernova zero point = {:.3f} mag",
    }
    return "Marginalised: " + ", ".join(
        text.format(found[k]) for k, text in layouts.items() if found[k]
    )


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
        return f"{number:.{digits_for(number, sigma / 10)}g}"

    if abs(above - below) < 0.3 * sigma or min(above, below) <= 0:
        return f"{show(value)} ± {show(sigma)}"
    return f"{show(value)} +{show(above)} −{show(below)}"
