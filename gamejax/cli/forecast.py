"""What `gamejax forecast` does."""

import contextlib
import dataclasses
import json
from functools import partial
from typing import Any

import numpy as np

from gamejax.cli import commands, inputs, outputs, sources
from gamejax.cli.figures import write_drawings
from gamejax.cli.summaries.numbers import encode_number
from gamejax.cosmology.analysis.forecasts import Forecast, forecast
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE
from gamejax.results.fit import list_citations
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement
from gamejax.support.version import VERSION

_FILES = ("forecast.json", "forecast.csv", "forecast.png", "forecast.pdf", "forecast.svg")
_THRESHOLDS = (2, 3, 5)
# One in so many of the redshifts is printed.
_PRINTED_EVERY = 5


def parse_truth(words: list[str]) -> W0WaCDM:
    """From `w0=-0.75` and the like."""
    values = _parse_numbers("--truth", words)
    names = [field.name for field in dataclasses.fields(W0WaCDM)]
    unknown = [name for name in values if name not in names]
    if unknown:
        raise InputError(f"--truth takes {', '.join(names)}, as w0=-0.75; not {unknown[0]!r}")
    return W0WaCDM(**values)


def parse_error_scale(words: list[str]) -> float | dict[str, float]:
    """From `0.5`, or from `bao=0.5` for some probes."""
    values = _parse_numbers("--error-scale", words)
    if "" in values and len(values) > 1:
        raise InputError("give --error-scale once, or once for each probe, as bao=0.5")
    return values.get("", values or 1.0)


def _parse_numbers(flag: str, words: list[str]) -> dict[str, float]:
    values = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if name in values:
            raise InputError(f"{flag} is given twice for {name or 'all'}")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"{flag} takes NAME=NUMBER, not {word!r}") from None
    return values


def run_forecast(
    source: str, truth: W0WaCDM, mocks: int, options: dict[str, Any], job: commands.Job
) -> None:
    """Print the forecast, and write its table and its figure. `options` go to `forecast`."""
    data = sources.gather(source, inputs.Reading(), for_infer=True)
    survey = data if isinstance(data, dict) else sources.assign_role(data)
    commands.cache_compilations()
    job.figure_options.prepare()
    outputs.prepare(job.out, _FILES, job.overwrite)
    with commands.connect_to_scheduler(job.scheduler) as executor:
        result = forecast(
            truth, mocks, job.seed, workers=job.workers, executor=executor, **options, **survey
        )
    summary = _summarise(result, truth, job.seed, options["error_scale"])
    outputs.remove_stale(job.out, _FILES)
    columns = _list_columns(result)
    rows = [",".join(map(repr, row)) for row in np.transpose(list(columns.values())).tolist()]
    texts = (
        json.dumps(summary, indent=2, ensure_ascii=False),
        "\n".join([",".join(columns), *rows]),
    )
    for name, text in zip(_FILES, texts, strict=False):
        with open_replacement(job.out / name) as file:
            file.write(f"{text}\n".encode())
    print(_format_summary(summary, columns), flush=True)

    from gamejax import plots

    with contextlib.ExitStack() as until:
        write_drawings([partial(plots.forecast, result)], job.out, job.figure_options, until)
    print(f"\nWrote forecast.json, forecast.csv and the figure to {job.out}")


def _list_columns(result: Forecast) -> dict[str, np.ndarray]:
    return {
        "z": result.z,
        "true_w": result.true_w,
        "median_w": np.median(result.w.value, axis=0),
        "w_error": result.w_error,
        "coverage": result.coverage,
        "response": result.response,
    }


def _summarise(result: Forecast, truth: W0WaCDM, seed: int, error_scale: object) -> dict[str, Any]:
    datasets = result.noiseless.joint.datasets
    errors = {name: np.median(band.sigma) for name, band in result.batch.parameters.items()}
    return {
        "version": VERSION,
        "seed": seed,
        "data": [data.about.name for data in datasets],
        "error_scale": error_scale,
        "curve": result.noiseless.reconstructed,
        "truth": dataclasses.asdict(truth),
        "mocks": len(result.batch),
        "parameter_errors": {name: encode_number(error) for name, error in errors.items()},
        "median_sigma": float(np.median(result.sigmas)),
        "rejection_rate": {
            str(sigma): float(result.rejection_rate(sigma)) for sigma in _THRESHOLDS
        },
        "cite": list_citations(datasets),
    }


def _format_summary(summary: dict[str, Any], columns: dict[str, np.ndarray]) -> str:
    truth = ", ".join(f"{name} = {value:g}" for name, value in summary["truth"].items())
    lines = [
        f"{summary['mocks']} mocks of {' + '.join(summary['data'])}, with the curve "
        f"{summary['curve']}",
        f"The truth: {truth}",
        "",
        "     z   true w   median w    error   coverage   response",
    ]
    for row in np.transpose(list(columns.values()))[::_PRINTED_EVERY]:
        lines.append("{:6.2f} {:8.3f} {:10.3f} {:8.3f} {:10.0%} {:10.0%}".format(*row))
    errors = [f"{name} {error:.2g}" for name, error in summary["parameter_errors"].items() if error]
    rates = [f"{rate:.1%} at {sigma}σ" for sigma, rate in summary["rejection_rate"].items()]
    lines += [
        "",
        "The coverage is that of the 68% band. Where the response is below "
        f"{LOW_RESPONSE:.0%}, w is mostly the prior's.",
        f"Errors in the median mock: {', '.join(errors)}.",
        f"Mocks that reject ΛCDM: {', '.join(rates)}. The median mock gives "
        f"{summary['median_sigma']:.1f}σ.",
        f"Cite {'; '.join(summary['cite'])}.",
    ]
    return "\n".join(map(inputs.make_printable, lines))
