"""The summary as a few lines of text."""

import math
import re
import textwrap

from gamejax.cli.inputs import describe_columns, printable
from gamejax.cli.summary import Json

_HEADINGS = {
    "calibrated": "Calibrated result ({weighting} weights, resampled 68% band). Quote this one.",
    "paper": "The paper's result ({weighting} weights). Its band is not a 68% interval.",
}
_SYMBOLS = {"hubble": "H", "distance-modulus": "μ", "generic": "f"}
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
    # summary.json keeps every digit.
    formula = re.sub(
        r"\d+\.\d+(e[-+]?\d+)?", lambda m: f"{float(m[0]):.6g}", summary["best_member"]["formula"]
    )
    lines += ["", f"Best member, rounded (χ² = {summary['best_member']['chi2']:.2f}):"]
    lines.append("  " + textwrap.shorten(printable(formula), _LONGEST_FORMULA))
    if summary["warnings"]:
        lines += ["", *(f"Warning: {text}" for text in summary["warnings"])]
    return "\n".join(lines)


def _result(result: Json, summary: Json) -> list[str]:
    at, symbol, lines = f"{summary['quoted_at']:.4g}", _SYMBOLS[summary["kind"]], []
    if summary["kind"] == "generic":
        lines.append(f"f({at}) = {_value(result['f'])},  f′({at}) = {_value(result['slope'])}")
    elif result["h0"]:
        slope = (
            f",  H′(0) = {_value(result['slope'])}"
            if symbol == "H"
            else " (on the data's calibration, without its error)"
        )
        lines.append(f"H₀ = {_value(result['h0'])} km/s/Mpc{slope}")
    elif symbol == "H":
        lines.append("Nothing fixes the scale of H: the curve is H/H₀, and H₀ is arbitrary.")
    else:
        lines.append("H₀ is arbitrary, as is the zero point of these data.")
    for prior, band in (result["w"] or {}).items():
        zeros = ", ".join(f"{z:.2f}" for z in result["density_zeros"][prior])
        lines.append(
            f"w({at}) = {_value(band)}  with Ωm from {prior}"
            + (zeros and f"; diverges at z = {zeros}")
        )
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
    if None in band.values():
        return "not finite"
    value, sigma = band["value"], band["sigma"]
    above, below = band["upper"] - value, value - band["lower"]
    places = 1 - math.floor(math.log10(sigma)) if sigma > 0 else 6
    show = f"{{:.{places}f}}".format if 0 <= places <= 8 else "{:.6g}".format
    if abs(above - below) < 0.3 * sigma or min(above, below) <= 0:
        return f"{show(value)} ± {show(sigma)}"
    return f"{show(value)} +{show(above)} −{show(below)}"
