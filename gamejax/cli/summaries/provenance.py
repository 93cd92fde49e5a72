"""What a summary says of how its data were read, whichever engine made it."""

from gamejax.cli.inputs import printable
from gamejax.cli.summaries.results import Json, Results


def summarise(results: Results) -> Json:
    """The engine's summary, with the reader's warnings first and with what x means as a date."""
    summary = results.summary()
    notes = [
        printable(f"{data.about.name}: {note}.")
        for data in results.lead.likelihood.datasets
        for note in data.about.notes
    ]
    summary["warnings"] = [*notes, *summary["warnings"]]
    quantity = results.lead.quantity
    if axis := quantity.time_axis:
        summary["dates"] = {
            "origin": axis.origin,
            "unit": axis.unit_word,
            "meaning": axis.meaning,
            "range": [quantity.place_text(x) for x in quantity.x_range],
            "quoted_at": quantity.place_text(results.quoted_at),
        }
    return summary
