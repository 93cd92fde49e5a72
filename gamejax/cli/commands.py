"""What `gamejax infer`, `gamejax fit` and `gamejax show` do."""

import contextlib
import contextvars
import dataclasses
import functools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from gamejax import presets, storage
from gamejax.cli import inputs, outputs, sources
from gamejax.cli.cache import cache_compilations
from gamejax.cli.figures import FigureOptions, write_figures
from gamejax.cli.summaries.joint_posterior import JointPosteriorResults
from gamejax.cli.summaries.model_posterior import ModelPosteriorResults
from gamejax.cli.summaries.posterior import PosteriorResults
from gamejax.cli.summaries.results import Results
from gamejax.cli.summaries.search import SearchResults
from gamejax.cosmology.analysis.comparison import compare_models
from gamejax.cosmology.analysis.significance import Significance, lcdm_p_value
from gamejax.cosmology.fits.inference import infer_jointly
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.search import reconstruct_jointly
from gamejax.data.dataset import require_errors
from gamejax.data.kinds import GENERIC
from gamejax.ensemble.fitting import reconstruct
from gamejax.execution.resources import Executor
from gamejax.inference import fitting
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.fit import Fit
from gamejax.support.arguments import check_count
from gamejax.support.compiling import caching_results
from gamejax.support.devices import float64
from gamejax.support.errors import InputError, warn

_PRESETS = {
    "hubble": presets.HUBBLE,
    "distance-modulus": presets.DISTANCE_MODULUS,
    "generic": presets.TEST_FUNCTION,
}
_DERIVE_NEEDS = "--derive needs a joint posterior; for one set of H or μ, infer with --curve hubble"


class Job(NamedTuple):
    """The options that `infer` and `fit` share: the seed, where to write, and where to run."""

    seed: int
    out: Path
    overwrite: bool
    workers: int | None
    scheduler: str | None
    checkpoint: Path | None
    figure_options: FigureOptions
    derive: tuple[str, ...] = ()
    compare: bool = False


class JointOptions(NamedTuple):
    """The options of `infer` for a sum of probes."""

    curve: str | None
    free: list[str]
    parameters: list[str] | None
    mocks: int | None


def infer(
    source: str,
    reading: inputs.Reading,
    error_options: dict[str, Any],
    shape: list[str] | None,
    slopes: str | None,
    joint_options: JointOptions,
    job: Job,
) -> None:
    """Do `gamejax infer`, with `infer` for a single curve and `infer_jointly` for probes."""
    parameters = inputs.parse_parameters(joint_options.parameters or [])
    mocks = joint_options.mocks
    if mocks is not None:
        mocks = check_count("--mocks", mocks, 1)
    data = sources.gather(source, reading, for_infer=True)
    options = dict(error_options)
    options["slopes"] = sources.read_slopes(slopes, reading) if slopes else slopes

    if not isinstance(data, dict):
        # Mocks alone do not change the engine, so they do not change the curve. But they need to
        # know what y is, and `assign_role` says so.
        mocks_lack_kind = mocks and data.about.kind == GENERIC
        is_joint = joint_options.curve or joint_options.free or parameters or job.compare
        if is_joint or mocks_lack_kind:
            data = sources.assign_role(data)

    engine: Callable[..., Fit]
    if isinstance(data, dict):
        if shape:
            raise InputError("--shape is for a single curve, and a joint fit takes none")
        curve = joint_options.curve
        options["free"] = joint_options.free
        engine = functools.partial(infer_jointly, **data, **parameters, **options, curve=curve)
    else:
        if job.derive:
            raise InputError(_DERIVE_NEEDS)
        engine = functools.partial(fitting.infer, data, **options, shape=shape or None)
    _fit_and_report(engine, job, mocks)


def fit(source: str, reading: inputs.Reading, sizes: dict[str, int | None], job: Job) -> None:
    """Do `gamejax fit`: the paper's search, then resampling for its errors."""
    data = sources.gather(source, reading)
    if isinstance(data, dict):
        for dataset in data.values():
            require_errors(dataset)
        preset = presets.HUBBLE
        search = functools.partial(reconstruct_jointly, **data)
    else:
        require_errors(data)
        preset = _PRESETS[data.about.kind]
        search = functools.partial(reconstruct, data)
    changes: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
    setup = dataclasses.replace(preset, **changes)

    def search_and_resample(**options: Any) -> Fit:
        reconstruction = search(setup=setup, weighting="steady", **options)
        return reconstruction.resample(**options)

    _fit_and_report(search_and_resample, job)


def show(
    path: Path,
    out: Path | None,
    overwrite: bool,
    figure_options: FigureOptions,
    derive: tuple[str, ...] = (),
) -> None:
    """Do `gamejax show`: print the summary of a saved fit, and write its figures."""
    cache_compilations()
    figure_options.prepare()
    if path.is_dir():
        path = path / outputs.FIT_FILE
    saved = storage.load(path)
    if derive and not isinstance(saved, JointPosterior):
        raise InputError(_DERIVE_NEEDS)
    # The default folder is named after the fit, so it holds only that fit's figures.
    folder = out or path.with_name(f"{path.stem}-figures")
    outputs.prepare(folder, outputs.FIGURE_FILES, overwrite or out is None)
    with float64(), caching_results(), contextlib.ExitStack() as the_end:
        results = _present_fit(saved, derive=derive)
        print(results.format_summary(results.summarise()), flush=True)
        outputs.remove_stale(folder, outputs.FIGURE_FILES)
        write_figures(results, folder, figure_options, the_end)
    print(f"\nWrote the figures to {folder}")


def _fit_and_report(engine: Callable[..., Fit], job: Job, mocks: int | None = None) -> None:
    """`engine` takes `seed`, `workers`, `executor` and `checkpoint`."""
    cache_compilations()
    out = job.out
    job.figure_options.prepare()
    outputs.prepare(out, outputs.ALL_FILES, job.overwrite)
    with connect_to_scheduler(job.scheduler) as executor:
        result = engine(
            seed=job.seed, workers=job.workers, executor=executor, checkpoint=job.checkpoint
        )
        # First, so that nothing which goes wrong later can lose the fit.
        result.save(out / outputs.FIT_FILE)
        outputs.remove_stale(out)
        comparison = None
        if job.compare and isinstance(result, JointPosterior):
            checkpoint = None if job.checkpoint is None else job.checkpoint / "models"
            comparison = compare_models(
                result, workers=job.workers, executor=executor, checkpoint=checkpoint
            )
        significance = None
        if mocks and isinstance(result, ModelPosterior):
            warn("--mocks gives no p-value with a shape, limits, errors in x or this kind of noise")
        elif mocks and isinstance(result, Posterior):
            checkpoint = None if job.checkpoint is None else job.checkpoint / "mocks"
            significance = lcdm_p_value(
                result,
                mocks,
                job.seed,
                workers=job.workers,
                executor=executor,
                checkpoint=checkpoint,
            )
    with float64(), caching_results(), contextlib.ExitStack() as the_end:
        results = _present_fit(result, significance, job.derive)
        if isinstance(results, JointPosteriorResults):
            results.comparison = comparison
        if job.workers != 1:
            # The summary leaves a core idle. Any error will show when the table is written.
            thread = the_end.enter_context(ThreadPoolExecutor(1))
            thread.submit(contextvars.copy_context().run, outputs.prepare_table, results)
        summary = results.summarise()
        try:
            print(results.format_summary(summary), flush=True)
        finally:
            # The numbers do not wait for the files, and a closed pipe cannot cost them.
            try:
                write_figures(results, out, job.figure_options, the_end)
            finally:
                outputs.write_tables(results, summary, out)
    print(f"\nWrote the fit, summary.json, reconstruction.csv, formulas and figures to {out}")


def _present_fit(
    fit: Fit, significance: Significance | None = None, derive: tuple[str, ...] = ()
) -> Results:
    if isinstance(fit, JointPosterior):
        return JointPosteriorResults(fit, significance, derive)
    if isinstance(fit, ModelPosterior):
        return ModelPosteriorResults(fit)
    if fit.uncertainty.is_posterior:
        return PosteriorResults(fit, significance)
    return SearchResults(fit)


@contextlib.contextmanager
def connect_to_scheduler(address: str | None) -> Iterator[Executor | None]:
    """A Dask client for `--scheduler`, or `None` if there is no address."""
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
