"""The command line's arguments. The work is in `commands`, so that `--help` needs no JAX."""

import atexit
import contextlib
import enum
import gc
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from gamejax.support.errors import InputError
from gamejax.support.terminal import spell_out_on
from gamejax.support.version import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


class Kind(enum.StrEnum):
    HUBBLE = "hubble"
    DISTANCE_MODULUS = "distance-modulus"
    GENERIC = "generic"
    GROWTH = "growth"


class Derived(enum.StrEnum):
    JERK = "jerk"
    POTENTIAL = "potential"


class Format(enum.StrEnum):
    PNG = "png"
    PDF = "pdf"
    SVG = "svg"


def _option(text: str, *flags: str, **details: Any) -> Any:
    return typer.Option(*flags, help=text, **details)


KindOption = Annotated[Kind | None, _option("What y is. [default: by its column's name]")]
XOption = Annotated[str | None, _option("The x column: its name, or its number from 0.", "--x")]
YOption = Annotated[str | None, _option("The y column.", "--y")]
SigmaOption = Annotated[
    list[str] | None,
    _option("The error column; twice, the mean of two; one error, as 2.0; or none."),
]
CovOption = Annotated[Path | None, _option("A file with the covariance of y.")]
MatrixOption = Annotated[
    str | None, _option("What --cov holds: covariance, inverse or correlation.")
]
SystematicsOption = Annotated[
    bool, _option("Add the table's σ² to the covariance.", "--systematics")
]
DecimalOption = Annotated[str | None, _option("The decimal mark, if the file leaves it open.")]
SheetOption = Annotated[str | None, _option("The sheet, FITS extension or array, of several.")]
DatesOption = Annotated[
    str | None, _option("The order in dates: dmy, mdy or ymd; for numbers, spreadsheet or none.")
]
GroupOption = Annotated[
    list[str] | None,
    _option("One series of a stacked file, as LABEL or COLUMN=LABEL; or pooled, for all."),
]
WeightsOption = Annotated[str | None, _option("A column of 1/σ², instead of --sigma.")]
XSigmaOption = Annotated[
    str | None, _option("The column of the errors of x; one error, as 0.5; or none.")
]
LimitsOption = Annotated[
    list[str] | None,
    _option("A column that flags limits on y: COLUMN, COLUMN=upper or COLUMN=lower; or none."),
]
OverwriteOption = Annotated[bool, _option("Replace results that are in the folder.", "--overwrite")]
SeedOption = Annotated[int, _option("Fixes the result.")]
OutOption = Annotated[Path, _option("The folder for the results.")]
WorkersOption = Annotated[int | None, _option("Threads. [default: as many as help]")]
SchedulerOption = Annotated[str | None, _option("The address of a Dask scheduler to run on.")]
CheckpointOption = Annotated[Path | None, _option("A folder to resume a killed job from.")]
DeriveOption = Annotated[
    list[Derived] | None,
    _option("Also report this of a joint fit; potential is quintessence's V(φ). Repeat it."),
]
FormatOption = Annotated[Format, _option("The figures' format.", "--format")]
StyleOption = Annotated[
    str | None, _option("A matplotlib style for the figures: a name or a file.")
]


def _name_kind(kind: Kind | None) -> str | None:
    return None if kind is None else kind.value


@contextlib.contextmanager
def _importing_the_library(workers: int | None = None) -> Iterator[None]:
    """Use the core that imports leave idle, and spare the collector their many lasting objects."""
    if "jax" in sys.modules:
        yield
        return
    from gamejax.cli import rendering

    if workers != 1:
        rendering.start_process()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gamejax {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, _option("Print the version.", "--version", callback=_print_version)
    ] = False,
) -> None:
    """Reconstruct a function and its derivatives from noisy data, without assuming a model."""


@app.command()
def infer(
    data: Annotated[
        str,
        typer.Argument(
            help="cc, pantheon, pantheon-1590, pantheon-shoes, union3, union3.1, dovekie, desi, "
            "desi-dr1, desi-lya-fs, sdss, cmb, growth, growth-desi or growth-gold; "
            "a sum such as desi+cmb+union3 or desi+FILE@COV; or a file."
        ),
    ],
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = Path("results"),
    overwrite: OverwriteOption = False,
    x: XOption = None,
    y: YOption = None,
    sigma: SigmaOption = None,
    cov: CovOption = None,
    matrix: MatrixOption = None,
    systematics: SystematicsOption = False,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    dates: DatesOption = None,
    group: GroupOption = None,
    weights: WeightsOption = None,
    x_sigma: XSigmaOption = None,
    limits: LimitsOption = None,
    noise: Annotated[
        list[str] | None,
        _option(
            "constant, varying, scaled, scatter or poisson; or correlated, alone or beside "
            "another. In a sum, scaled or scatter, also as supernovae=scatter."
        ),
    ] = None,
    outliers: Annotated[
        bool, _option("Let a few points be wild, and list them.", "--outliers")
    ] = False,
    shape: Annotated[
        list[str] | None,
        _option("positive, increasing, decreasing, convex or concave; repeat it for several."),
    ] = None,
    slopes: Annotated[
        str | None, _option("A file of x, the slope and its error; or FILE@COV.")
    ] = None,
    curve: Annotated[
        str | None,
        _option(
            "hubble, dark-energy, flexible-dark-energy, signed-dark-energy, lcdm, w0wa, or w in "
            "bins, as bins=0,0.3,0.6,1. [default: by the data]"
        ),
    ] = None,
    free: Annotated[
        list[str] | None, _option("A second curve: duality, magnitude or gravity; repeat it.")
    ] = None,
    compare: Annotated[
        bool,
        _option("Fit five models of dark energy, and compare their evidences.", "--compare"),
    ] = False,
    parameter: Annotated[
        list[str] | None, _option("Fix one, as omega_m=0.3, or give a prior, as gamma=0.55+-0.5.")
    ] = None,
    mocks: Annotated[int | None, _option("Find the p-value of ΛCDM from this many.")] = None,
    derive: DeriveOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    checkpoint: CheckpointOption = None,
    figure_format: FormatOption = Format.PNG,
    style: StyleOption = None,
) -> None:
    """Infer the curve; print the result to quote, and write the fit, a table and the figures."""
    with _importing_the_library(workers):
        from gamejax.cli import commands, inputs

    reading = inputs.Reading(
        x=x,
        y=y,
        sigma=sigma,
        cov=cov,
        systematics=systematics,
        decimal=decimal,
        sheet=sheet,
        kind=_name_kind(kind),
        matrix=matrix,
        dates=dates,
        group=group,
        weights=weights,
        x_sigma=x_sigma,
        limits=limits,
    )
    figure_options = commands.FigureOptions(figure_format, style)
    job = commands.Job(seed, out, overwrite, workers, scheduler, checkpoint, figure_options)
    job = job._replace(derive=tuple(map(str, derive or ())), compare=compare)
    error_options = inputs.parse_error_options(noise or [], outliers)
    joint_options = commands.JointOptions(curve, free or [], parameter, mocks)
    commands.infer(data, reading, error_options, shape, slopes, joint_options, job)


# A function called batch would clash with the module.
@app.command("batch")
def infer_columns(
    file: Annotated[
        Path, typer.Argument(help="A table with x and many columns of y, as FILE or FILE@COV.")
    ],
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = Path("results"),
    overwrite: OverwriteOption = False,
    x: XOption = None,
    y: Annotated[
        list[str] | None,
        _option("A column, or a pattern such as 'mock_*'; repeat it. [default: all]", "--y"),
    ] = None,
    sigma: Annotated[
        str | None, _option("The error column that the sets share; one error, as 2.0; or none.")
    ] = None,
    cov: CovOption = None,
    matrix: MatrixOption = None,
    systematics: SystematicsOption = False,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    dates: DatesOption = None,
    group: GroupOption = None,
    points: Annotated[int, _option("How many values of x each set has in the table.")] = 50,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    checkpoint: CheckpointOption = None,
) -> None:
    """Infer a curve for each of a file's many columns, and write them all in one table."""
    from gamejax.cli.batch import BatchJob, fit_columns, read_columns

    sets = read_columns(
        str(file),
        cov,
        x=x,
        y=y or (),
        sigma=sigma,
        systematics=systematics,
        decimal=decimal,
        sheet=sheet,
        kind=_name_kind(kind),
        matrix=matrix,
        dates=dates,
        group=group or (),
    )
    fit_columns(sets, points, BatchJob(seed, out, overwrite, workers, scheduler, checkpoint))


@app.command("forecast")
def forecast_survey(
    data: Annotated[
        str, typer.Argument(help="The probes, as for infer. Only their z and errors are used.")
    ],
    truth: Annotated[
        list[str] | None,
        _option("h0, omega_m, omega_k, w0 or wa, as w0=-0.75; repeat it. [default: ΛCDM]"),
    ] = None,
    error_scale: Annotated[
        list[str] | None, _option("A factor on the errors of all but the CMB, or as bao=0.5.")
    ] = None,
    mocks: Annotated[int, _option("How many to fit.")] = 300,
    curve: Annotated[str | None, _option("As for infer.")] = None,
    parameter: Annotated[list[str] | None, _option("As for infer.")] = None,
    seed: SeedOption = 0,
    out: OutOption = Path("results"),
    overwrite: OverwriteOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    figure_format: FormatOption = Format.PNG,
    style: StyleOption = None,
) -> None:
    """Forecast the errors of w(z), and how often ΛCDM would be rejected, for a true model."""
    from gamejax.cli import commands, forecast, inputs

    options = inputs.parse_parameters(parameter or [])
    options |= {"curve": curve, "error_scale": forecast.parse_error_scale(error_scale or [])}
    figure_options = commands.FigureOptions(figure_format, style)
    job = commands.Job(seed, out, overwrite, workers, scheduler, None, figure_options)
    forecast.run_forecast(data, forecast.parse_truth(truth or []), mocks, options, job)


@app.command()
def fit(
    data: Annotated[
        str,
        typer.Argument(
            help="cc, pantheon, union3, union3.1, dovekie, desi, desi-dr1, desi-lya-fs or sdss; "
            "a sum such as cc+pantheon+desi or cc+FILE@COV; or a file."
        ),
    ],
    kind: KindOption = None,
    seed: SeedOption = 0,
    out: OutOption = Path("results"),
    overwrite: OverwriteOption = False,
    x: XOption = None,
    y: YOption = None,
    sigma: SigmaOption = None,
    cov: CovOption = None,
    matrix: MatrixOption = None,
    systematics: SystematicsOption = False,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    dates: DatesOption = None,
    group: GroupOption = None,
    weights: WeightsOption = None,
    x_sigma: XSigmaOption = None,
    limits: LimitsOption = None,
    seeds: Annotated[int | None, _option("Runs for each grammar. [default: the preset's]")] = None,
    generations: Annotated[int | None, _option("Steps in a run. [default: the preset's]")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    checkpoint: CheckpointOption = None,
    figure_format: FormatOption = Format.PNG,
    style: StyleOption = None,
) -> None:
    """Run the paper's search; print a summary, and write the fit, a table and the figures."""
    with _importing_the_library(workers):
        from gamejax.cli import commands, inputs

    reading = inputs.Reading(
        x=x,
        y=y,
        sigma=sigma,
        cov=cov,
        systematics=systematics,
        decimal=decimal,
        sheet=sheet,
        kind=_name_kind(kind),
        matrix=matrix,
        dates=dates,
        group=group,
        weights=weights,
        x_sigma=x_sigma,
        limits=limits,
    )
    sizes = {"seeds": seeds, "generations": generations}
    figure_options = commands.FigureOptions(figure_format, style)
    job = commands.Job(seed, out, overwrite, workers, scheduler, checkpoint, figure_options)
    commands.fit(data, reading, sizes, job)


@app.command()
def check(
    file: Annotated[Path, typer.Argument(help="A table, as FILE or FILE@COVARIANCE.")],
    kind: KindOption = None,
    x: XOption = None,
    y: YOption = None,
    sigma: SigmaOption = None,
    cov: CovOption = None,
    matrix: MatrixOption = None,
    systematics: SystematicsOption = False,
    decimal: DecimalOption = None,
    sheet: SheetOption = None,
    dates: DatesOption = None,
    group: GroupOption = None,
    weights: WeightsOption = None,
    x_sigma: XSigmaOption = None,
    limits: LimitsOption = None,
) -> None:
    """Show how a file is read: the columns chosen, then the rows."""
    from gamejax.cli import inputs

    reading = inputs.Reading(
        x=x,
        y=y,
        sigma=sigma,
        cov=cov,
        systematics=systematics,
        decimal=decimal,
        sheet=sheet,
        kind=_name_kind(kind),
        matrix=matrix,
        dates=dates,
        group=group,
        weights=weights,
        x_sigma=x_sigma,
        limits=limits,
    )
    inputs.check(str(file), reading)


@app.command()
def show(
    fit: Annotated[Path, typer.Argument(help="A saved fit, or the folder that holds fit.npz.")],
    out: Annotated[
        Path | None, _option("A folder for the figures. [default: beside the fit]")
    ] = None,
    derive: DeriveOption = None,
    overwrite: OverwriteOption = False,
    figure_format: FormatOption = Format.PNG,
    style: StyleOption = None,
) -> None:
    """Print the summary of a saved fit, and write its figures."""
    with _importing_the_library():
        from gamejax.cli import commands

    figure_options = commands.FigureOptions(figure_format, style)
    commands.show(fit, out, overwrite, figure_options, tuple(map(str, derive or ())))


def main() -> None:
    """Run the command line. Bad input ends in one line and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        spell_out_on(stream)
    # Tracing and drawing make many objects and little garbage, so collecting often is waste.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A thread that only launches compiled programs should not wait long behind one that imports.
    sys.setswitchinterval(0.0005)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {_flatten_message(message)}\n"
    try:
        app(prog_name="gamejax")
    except (InputError, OSError) as error:
        print(f"error: {_flatten_message(error)}", file=sys.stderr)
        sys.exit(2)


def _flatten_message(message: object) -> str:
    """One line, with spaces for its control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in str(message))
