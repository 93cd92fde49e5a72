"""What `gamejax infer`, `gamejax fit` and `gamejax show` do."""

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gamejax import presets, storage
from gamejax.cli import inputs, outputs, sources
from gamejax.cli.cache import cache_compilations as _cache_compilations
from gamejax.cli.figures import Look
from gamejax.cli.figures import write_figures as _write_figures
from gamejax.cli.summaries.inferred import Inferred
from gamejax.cli.summaries.inferred_jointly import InferredJointly
from gamejax.cli.summaries.provenance import summarise
from gamejax.cli.summaries.results import Results
from gamejax.cli.summaries.searched import Searched
from gamejax.cosmology.analysis.significance import Significance, lcdm_p_value
from gamejax.cosmology.fits.inference import infer_jointly
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.search import reconstruct_jointly
from gamejax.data.dataset import require_errors
from gamejax.data.kinds import GENERIC
from gamejax.ensemble.fitting import reconstruct
from gamejax.execution.resources import Executor
from gamejax.inference import fitting
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.fit import Fit
from gamejax.support.arguments import check_count
from gamejax.support.compiling import caching_results
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

_PRESETS = {
    "hubble": presets.HUBBLE,
    "distance-modulus": presets.DISTANCE_MODULUS,
    "generic": presets.TEST_FUNCTION,
}


class Job(NamedTuple):
    """The options that `infer` and `fit` share: the seed, where to write, and where to run."""

    seed: int
    out: Path
    overwrite: bool
    workers: int | None
    scheduler: str | None
    checkpoint: Path | None
    look: Look


class Jointly(NamedTuple):
    """The options of `infer` for a sum of probes."""

    curve: str | None
    parameters: list[str] | None
    mocks: int | None


def infer(
    source: str,
    reading: inputs.Reading,
    errors: dict[str, Any],
    slopes: str | None,
    jointly: Jointly,
    job: Job,
) -> None:
    given = inputs.parameters(jointly.parameters or [])
    mocks = None if jointly.mocks is None else check_count("--mocks", jointly.mocks, 1)
    data = sources.gather(source, reading, for_infer=True)
    options: dict[str, Any] = errors | {"slopes": slopes and sources.slopes_from(slopes, reading)}
    if not isinstance(data, dict):
        # Mocks alone do not change the engine, so they do not change the curve.
        if not (jointly.curve or given or (mocks and data.about.kind == GENERIC)):
            _run(functools.partial(fitting.infer, data, **options), job, mocks)
            return
        data = sources.as_probe(data)
    _run(
        functools.partial(infer_jointly, **data, **given, **options, curve=jointly.curve),
        job,
        mocks,
    )


def fit(source: str, reading: inputs.Reading, sizes: dict[str, int | None], job: Job) -> None:
    data = sources.gather(source, reading)
    for each in data.values() if isinstance(data, dict) else [data]:
        require_errors(each)
    preset = _PRESETS["hubble" if isinstance(data, dict) else data.about.kind]
    changes: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
    setup = dataclasses.replace(preset, **changes)
    search = (
        functools.partial(reconstruct_jointly, **data)
        if isinstance(data, dict)
        else functools.partial(reconstruct, data)
    )

    def calibrated(**options: Any) -> Fit:
        return search(setup=setup, weighting="steady", **options).resample(**options)

    _run(calibrated, job)


def show(path: Path, out: Path | None, overwrite: bool, look: Look) -> None:
    _cache_compilations()
    look.prepare()
    path = path / outputs.FIT_FILE if path.is_dir() else path
    saved = storage.load(path)
    # The default folder is named after the fit, so it holds only that fit's figures.
    folder = out or path.with_name(f"{path.stem}-figures")
    outputs.prepare(folder, outputs.FIGURE_FILES, overwrite or out is None)
    with float64(), caching_results():
        results = _results_of(saved)
        print(results.as_text(summarise(results)), flush=True)
        outputs.remove_stale(folder, outputs.FIGURE_FILES)
        _write_figures(results, folder, look)
    print(f"\nWrote the figures to {folder}")


def _run(engine: Callable[..., Fit], job: Job, mocks: int | None = None) -> None:
    """Fit and report. `engine` takes `seed`, `workers`, `executor` and `checkpoint`."""
    _cache_compilations()
    out = job.out
    job.look.prepare()
    outputs.prepare(out, outputs.ALL_FILES, job.overwrite)
    with _client(job.scheduler) as executor:
        found = engine(
            seed=job.seed, workers=job.workers, executor=executor, checkpoint=job.checkpoint
        )
        # First, so that nothing which goes wrong later can lose the fit.
        found.save(out / outputs.FIT_FILE)
        outputs.remove_stale(out)
        significance = None
        if mocks and isinstance(found, Posterior):
            folder = job.checkpoint and job.checkpoint / "mocks"
            significance = lcdm_p_value(found, mocks, job.seed, None, job.workers, executor, folder)
    with float64(), caching_results():
        results = _results_of(found, significance)
        summary = summarise(results)
        try:
            print(results.as_text(summary), flush=True)
        finally:
            # The numbers do not wait for the files, and a closed pipe cannot cost them.
            outputs.write_tables(results, summary, out)
            _write_figures(results, out, job.look)
    print(f"\nWrote the fit, summary.json, reconstruction.csv, formulas and figures to {out}")


def _results_of(fit: Fit, significance: Significance | None = None) -> Results:
    if isinstance(fit, JointPosterior):
        return InferredJointly(fit, significance)
    return Inferred(fit, significance) if fit.uncertainty.is_posterior else Searched(fit)


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        # Dask logs a traceback for each lost connection, which the command reports in a line.
        # It gives some of its loggers their own level, so the parent's is not enough.
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] == "distributed":
                logging.getLogger(name).setLevel(logging.CRITICAL)
        client = Client(address, timeout=15, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask; install the extra gamejax[dask]") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client
