"""How data sets that disagree are presented."""

from collections.abc import Mapping

from gamejax.cli.inputs import make_printable
from gamejax.cli.summaries import text
from gamejax.cli.summaries.numbers import encode_band
from gamejax.cli.summaries.results import Json
from gamejax.cosmology.analysis.tensions import Discord, Tension
from gamejax.cosmology.labels import PARAMETERS, Label


def encode_tensions(tensions: Mapping[str, Tension]) -> Json:
    """Those under one model, for `summary.json`."""
    return {
        name: {
            "chi2": tension.chi2,
            "degrees_of_freedom": tension.degrees_of_freedom,
            "p_value": tension.p_value,
            "sigma": tension.sigma,
            "parameter": tension.parameter,
            "alone": {name: encode_band(band) for name, band in tension.alone.items()},
            "rest": {name: encode_band(band) for name, band in tension.rest.items()},
        }
        for name, tension in tensions.items()
    }


def describe_discord(discord: Discord) -> list[str]:
    """The lines that stand above a combination of data that disagree."""
    worst, in_other_model, others = discord
    side = _name_side(worst)
    lines = [f"Tension: in {worst.model}, {side} and the rest disagree by {worst.sigma:.1f}σ."]
    if worst.parameter is not None:
        label = PARAMETERS.get(worst.parameter, Label(worst.parameter, ""))
        alone = text.format_band(encode_band(worst.alone[worst.parameter]), label.unit)
        rest = text.format_band(encode_band(worst.rest[worst.parameter]), label.unit)
        lines.append(f"  It gives {label.text} = {alone}, and the rest give {rest}.")
    if others:
        listing = ", ".join(f"{_name_side(each)} by {each.sigma:.1f}σ" for each in others)
        lines.append(f"  Others that disagree with the rest: {listing}.")

    advice = "What follows is a compromise between them, so fit each side alone before quoting it."
    if in_other_model is not None:
        lines.append(f"  In {in_other_model.model} the tension is {in_other_model.sigma:.1f}σ.")
    if discord.is_eased:
        advice = "Evolving dark energy eases it, but a bias in one side could look the same."
    return [*lines, f"  {advice}"]


def _name_side(tension: Tension) -> str:
    name = make_printable(tension.name)
    return f"the {name}" if name.startswith("prior on ") else name
