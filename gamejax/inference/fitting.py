"""The ways to make a `Posterior`.

`infer` is Bayesian model averaging over sums of basis functions, the genes, with a spike-and-slab
prior on their coefficients, plus a Gaussian process term. Collapsed Gibbs steps sample it. This
module checks the arguments, and joins the steps. Each fit is of a `model`. Where that is one curve,
measured directly with Gaussian errors, `linear` and `noise` sample it, and otherwise `nonlinear`.
`dispatch` says where, and `posterior` makes the result.
"""

import dataclasses
import os
from collections.abc import Callable, Sequence
from functools import partial

from gamejax.data.dataset import Dataset
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Executor, Resources
from gamejax.inference.dispatch import run_or_resume
from gamejax.inference.genes.families import GENES, check_genes
from gamejax.inference.genes.pool import pool_with_room_for_oscillations
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.sampling import Budget, sample_posterior
from gamejax.inference.linear.target import Size, Target, build_target
from gamejax.inference.linear.transform import candidate_transforms
from gamejax.inference.linear.transform_choice import choose_transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.model.direct import DirectModel
from gamejax.inference.model.fitting import fit_model
from gamejax.inference.model.model import Model
from gamejax.inference.model.noise.base import Noise
from gamejax.inference.model.noise.names import find_noise
from gamejax.inference.noise.choice import sample_with_errors
from gamejax.inference.noise.models import ErrorModel
from gamejax.inference.noise.reweighting import (
    build_error_model,
    datasets_with_fitted_errors,
    list_error_options,
)
from gamejax.inference.posterior.posterior import Posterior
from gamejax.inference.posterior.records import load_posterior, record_sample
from gamejax.inference.shape import ShapeNames
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.support.arguments import check_seed
from gamejax.support.errors import InputError
from gamejax.support.record import Record


def infer(
    data: Dataset | Model,
    seed: int = 0,
    *,
    noise: str | Noise = "given",
    outliers: bool = False,
    slopes: Dataset | None = None,
    genes: Sequence[str] = GENES,
    ansatz: str | None = None,
    shape: ShapeNames = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Posterior:
    """The posterior of the smooth curve behind `data`, or of a `Model`. It needs no settings.

    The curve is a sum of genes, f = c_0 + Σ_k c_k φ_k(x). The coefficients c_k are integrated
    out, and chains draw the genes in proportion to prior × evidence. The data choose how many
    genes, how rough, and whether x or y is taken in logarithms.

    Args:
        data: the measurements. If they have no errors, the noise is fitted, and the data choose
            whether its size is constant or varies.
            A `Model` holds its own noise and genes, so it takes none of the six options after
            `seed`.
        seed: with the other arguments, it fixes the result.
        noise: `"scaled"` fits a factor on the errors, and `"scatter"` a scatter in quadrature.
            `"varying"` makes their size a curve, and `"constant"` rules that out.
            `"correlated"` lets neighbouring rows share their noise.
            `"poisson"` takes y for counts. Any object of `gamejax.noise` also serves.
        outliers: let a few points be outliers, so that they leave the curve alone.
        slopes: measurements of f′, with errors that are taken as given.
        genes: the gene families, a line of text each. To add one: `[*presets.GENES, line]`.
        ansatz: the curve as a formula of `x` (or `z`) that is linear in `g`, the sum of the
            genes. By default it is `g`, and for a distance modulus `5*log10(z*(1 + z)) + g`.
        shape: `"positive"`, `"increasing"`, `"decreasing"`, `"convex"` or `"concave"`, or a list
            of them. Every draw has that shape, and `diagnostics` warns if the data contradict it.
        progress: show a counter. `None` shows one in a terminal or a notebook.
        workers: threads on this machine. `None` uses two cores, if there are two.
        executor: a `concurrent.futures.Executor` or a Dask client, to run on.
        checkpoint: a folder for the finished result, which the same call then reads.

    Returns:
        The posterior. Call it for the mean curve, and ask it for bands and formulas. That of a
        `Model` has `.curves`, `.parameters` and `.derive`.

    >>> import gamejax as gj
    >>> post = gj.infer(gj.datasets.cosmic_chronometers())
    >>> bool(85 < post(0.5) < 95), post.diagnostics().warnings
    (True, ())
    """
    model = build_model(data, noise, outliers, slopes, genes, ansatz, shape)
    return fit(model, check_seed(seed), Resources(progress, workers, executor, checkpoint))


def infer_like(post: Posterior, datasets: Sequence[Dataset], resources: Resources) -> Posterior:
    """What the seed, genes and ansatz of `post` make of other data, with their errors as given."""
    models = [build_error_model(data, "given", outliers=False) for data in datasets]
    job = _Job(models, post.seed, post.method.genes, post.method.ansatz)
    return _run_job(job, resources)


def build_model(
    data: Dataset | Model,
    noise: str | Noise,
    outliers: bool,
    slopes: Dataset | None,
    genes: Sequence[str],
    ansatz: str | None,
    shape: ShapeNames,
) -> Model:
    """The model that these arguments of `infer` describe."""
    if not isinstance(data, Model):
        return DirectModel(data, find_noise(noise, outliers), slopes, genes, ansatz, shape)
    misplaced = {
        "noise": (noise != "given", "give it to an Observation"),
        "outliers": (outliers, "give an Observation noise=Gaussian(outliers=True)"),
        "slopes": (slopes is not None, "add an Observation that predicts m[name](x, order=1)"),
        "genes": (check_genes(genes) != GENES, "give them to a Smooth"),
        "ansatz": (ansatz is not None, "write the formula in predict"),
        "shape": (shape is not None, "give it to a Smooth"),
    }
    for option, (is_given, advice) in misplaced.items():
        if is_given:
            raise InputError(f"with a Model, infer takes no {option}; {advice}")
    return data


def fit(model: Model, seed: int, resources: Resources) -> Posterior:
    """The posterior of `model`, by the linear route where that applies."""
    if isinstance(model, DirectModel) and model.error_models:
        return _run_job(_Job(model.error_models, seed, model.genes, model.ansatz), resources)
    return fit_model(model, seed, resources)


@dataclasses.dataclass(frozen=True)
class _Job:
    """A linear model as plain data, for a worker. `models` hold the values, then any slopes."""

    models: list[ErrorModel]
    seed: int
    genes: tuple[str, ...]
    ansatz: str

    def identify(self) -> dict[str, object]:
        """What a checkpoint must match to be this job's."""
        datasets = [model.data for model in self.models]
        numbers = [(data.x, data.y, data.sigma, data.cov) for data in datasets]
        return {
            "data": (fingerprint(numbers), datasets[0].about.kind),
            "errors": list_error_options(self.models),
            **({} if self.models[0].varying is False else {"varying": self.models[0].varying}),
            "seed": self.seed,
            "genes": self.genes,
            "ansatz": self.ansatz,
        }


def _run_job(job: _Job, resources: Resources) -> Posterior:
    header, arrays = run_or_resume(partial(_sample_job, job), job.identify, resources)
    datasets = datasets_with_fitted_errors(job.models, arrays)
    return load_posterior(header, arrays, direct_likelihood(datasets))


def _sample_job(job: _Job, run_blocks: BlockRunner) -> Record:
    if job.models[0].is_fitted:
        pool = pool_with_room_for_oscillations(job.genes)
        build_targets = partial(_prepare_targets, job.genes, job.ansatz, run_blocks)
        sample, errors = sample_with_errors(job.models, build_targets, pool, job.seed, run_blocks)
        return record_sample(sample, job.seed, job.genes) | errors
    datasets = [model.data for model in job.models]
    sample = sample_with_given_errors(datasets, job.genes, job.ansatz, job.seed, run_blocks)
    return record_sample(sample, job.seed, job.genes)


def sample_with_given_errors(
    datasets: list[Dataset], genes: tuple[str, ...], ansatz: str, seed: int, run_blocks: BlockRunner
) -> Sample:
    """The members that `infer` finds for the values, and any slopes. It needs float64."""
    target_of = _prepare_targets(genes, ansatz, run_blocks, datasets)
    return sample_posterior(target_of, seed, run_blocks, Budget(len(datasets[0])))


def _prepare_targets(
    genes: tuple[str, ...], ansatz: str, run_blocks: BlockRunner, datasets: list[Dataset]
) -> Callable[[Size], Target]:
    """Choose the transform of `datasets`, and give what builds their target of any size."""
    pool = pool_with_room_for_oscillations(genes)
    candidates = candidate_transforms(datasets, ansatz)
    transform, expansion_point = choose_transform(datasets, candidates, pool, run_blocks)
    return partial(build_target, datasets, transform, expansion_point, pool)
