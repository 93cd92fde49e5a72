"""Thousands of fits in one call."""

import os
from collections.abc import Sequence

import numpy as np
from jax.typing import ArrayLike

from gamejax.data.dataset import Dataset, describe_x_errors_and_limits
from gamejax.execution.resources import Executor, Resources
from gamejax.inference.batch.fitting import MOST_ROWS, Settings, fit_batch
from gamejax.inference.batch.result import Batch
from gamejax.inference.batch.rounds import check_sets
from gamejax.inference.genes.families import GENES, check_genes
from gamejax.inference.model.direct import DirectModel
from gamejax.inference.model.noise.gaussian import Gaussian
from gamejax.inference.posterior.posterior import Posterior
from gamejax.support.arguments import check_seed
from gamejax.support.arrays import as_numbers, is_traced
from gamejax.support.errors import InputError


def infer_batch(
    data: Dataset | Posterior,
    ys: ArrayLike,
    seed: int = 0,
    *,
    genes: Sequence[str] = GENES,
    ansatz: str | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Batch:
    """The posteriors of many data sets that share their x and errors, as `infer` would give them.

    Chains run on a few of the sets, and their members form a bank. Every set then weighs the bank's
    members by their evidence, which is one product of matrices. A set that the bank serves badly is
    found, and gets chains of its own.

    Args:
        data: gives x, and the errors or covariance; its y is not used. For mocks of several probes,
            give the result of `infer_jointly`, whose probes, curve and priors they then share.
        ys: the values, shape `(sets, rows)`. For a joint fit, the rows are those of all its probes
            in turn.
        seed: with the other arguments, it fixes the result.
        genes: as for `infer`, like `ansatz`. A joint fit takes neither.
        progress: as for `infer`, like `workers`, `executor` and `checkpoint`. Each bank, and each
            set with chains of its own, is one job and one folder.

    Returns:
        The `Batch`. Call it for the mean curves, ask it for `band`, or index it for a `Posterior`.

    >>> import numpy as np, gamejax as gj
    >>> data = gj.mocks.from_function(np.sin, np.linspace(0, 6, 30), sigma=0.05)
    >>> ys = np.sin(data.x) + 0.05 * np.random.default_rng(0).standard_normal((100, 30))
    >>> gj.infer_batch(data, ys).band([1.0, 2.0, 3.0], order=1).sigma.shape
    (100, 3)
    """
    resources = Resources(progress, workers, executor, checkpoint)
    seed = check_seed(seed)
    if is_traced(ys):
        raise InputError("infer_batch cannot be traced by JAX; see with_data of a posterior")
    if isinstance(ys, list | tuple) and any(isinstance(y, Dataset) for y in ys):
        raise InputError("ys must hold numbers; for a list of data sets, use infer_many")
    if isinstance(data, Dataset):
        model = _check_data(data, genes, ansatz)
        data = model.error_models[0].data
        values = np.array(as_numbers("ys", ys, data.about.y_unit), float)
        settings = Settings(data, seed, model.genes, model.ansatz)
        return fit_batch(settings, check_sets(values, len(data)), resources)

    from gamejax.cosmology.fits.batch import fit_joint_batch
    from gamejax.cosmology.fits.posterior import JointPosterior

    if not isinstance(data, JointPosterior):
        raise InputError(
            "infer_batch takes a Dataset, or the result of infer_jointly, and not "
            f"{type(data).__name__}; for the data of a posterior, give post.data; for models, see "
            "infer_many"
        )
    if check_genes(genes) != GENES or ansatz is not None:
        raise InputError("with a joint fit, infer_batch takes no genes and no ansatz")
    rows = sum(len(each) for each in data.joint.datasets)
    values = np.array(as_numbers("ys", ys), float)
    return fit_joint_batch(data, check_sets(values, rows), seed, resources)


def _check_data(data: Dataset, genes: Sequence[str], ansatz: str | None) -> DirectModel:
    obstacles = describe_x_errors_and_limits(data)
    if not data.has_errors:
        obstacles.append("no errors")
    if len(data) > MOST_ROWS:
        obstacles.append(f"more than {MOST_ROWS} rows")
    if obstacles:
        raise InputError(
            f"{data.about.name} has {' and '.join(obstacles)}, so its sets cannot share their "
            "work; fit them by infer_many"
        )
    return DirectModel(data, Gaussian(), None, genes, ansatz)
