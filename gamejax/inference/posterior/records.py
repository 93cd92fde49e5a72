"""A posterior as plain data: the one way from a sample, a checkpoint or a file to a `Posterior`."""

import dataclasses

import numpy as np

from gamejax.inference.genes.families import (
    MOST_PARAMETERS,
    OSCILLATIONS,
    check_genes,
    distinct_families,
    parse_family,
)
from gamejax.inference.genes.gaussian_process import FourierProcess, get_process
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.state import State
from gamejax.inference.linear.sampling import Sample
from gamejax.inference.linear.transform import Transform
from gamejax.inference.posterior.fitted_errors import FittedErrors, load_fitted_errors
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.mixture import DRAWS, Mixture
from gamejax.inference.posterior.posterior import InferenceMethod, Posterior
from gamejax.likelihood.base import Likelihood
from gamejax.results.members import as_members
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.ansatz import ansatz_text


def record_sample(found: Sample, seed: int, genes: tuple[str, ...]) -> Record:
    """All of a posterior but its data."""
    target, count = found.target, len(found.u)
    sums = dataclasses.replace(
        build_gene_sums(target.pool, target.process, found.states, found.scales * found.u),
        level=np.full(count, target.level),
        axis=np.tile(target.axis, (count, 1)),
        transform=target.transform,
        carrier=None if target.carrier is None else np.tile(target.carrier, (count, 1)),
    )
    # Each member's draws come in opposite pairs, which steadies a quantile.
    half = np.random.default_rng(seed).standard_normal((DRAWS // 2, found.u.shape[1]))
    mixture = Mixture(found.scales, found.root, np.hstack([half, -half]).reshape(DRAWS, -1))
    method = InferenceMethod(
        np.array(seed),
        genes,
        target.transform.ansatz,
        np.array(found.sweeps),
        np.array(found.mixing),
        FittedErrors(),
    )
    weights = Record(arrays={"weights": np.full(count, 1 / count)})
    return method.record() | weights | sums.record().under("members") | mixture.record()


def build_gene_sums(
    pool: Pool, process: FourierProcess, states: State, coefficients: np.ndarray
) -> GeneSums:
    """The curves of `states`, with t for their variable."""
    index, used = states.genes, states.levels > 0
    return GeneSums(
        family=np.where(used, pool.family[index], len(pool.families)),
        parameters=used[..., None] * pool.parameters[index],
        centre=used * pool.centre[index],
        size=np.where(used, pool.size[index], 1),
        coefficients=coefficients,
        length=states.length,
        level=np.zeros(len(index)),
        axis=np.tile([0.0, 1.0], (len(index), 1)),
        families=pool.families,
        process=process,
        transform=Transform(),
    )


def load_posterior(header: Header, arrays: Arrays, likelihood: Likelihood) -> Posterior:
    """The posterior that `header` and `arrays` hold, trusting neither."""
    method = load_method(header, arrays, likelihood)
    sums = load_gene_sums(header, arrays, method)
    count, width = sums.coefficients.shape
    mixture = Mixture(
        arrays.size("mixture.scales", count, width),
        arrays.take("mixture.root", count, width, width),
        arrays.take("mixture.normals", None, width),
    )
    check_count("the number of draws", mixture.draw_count, 2)
    if sums.transform.log_x and likelihood.x_range[0] <= 0:
        raise InputError("it is corrupt: its curve is one of ln x, but not every x is positive")
    quantity = dataclasses.replace(likelihood.quantity, positive_x=sums.transform.log_x)
    weights = arrays.weights(count)
    return Posterior(as_members(sums), weights, quantity, mixture, likelihood, method)


def load_method(header: Header, arrays: Arrays, likelihood: Likelihood) -> InferenceMethod:
    members, rows = len(arrays.take("weights", None)), sum(map(len, likelihood.datasets))
    return InferenceMethod(
        np.array(check_seed(header["seed"]), float),
        check_genes(header["genes"]),
        ansatz_text(header["ansatz"]),
        arrays.size("sweeps"),
        arrays.size("mixing", 2),
        load_fitted_errors(header, arrays, members, rows),
    )


def load_gene_sums(header: Header, arrays: Arrays, method: InferenceMethod) -> GeneSums:
    families = distinct_families(method.genes)
    oscillations = bool(header["oscillations"])
    if oscillations:
        families = (*families, parse_family(OSCILLATIONS))
    family = arrays.whole("members.family", 0, len(families), None, None)
    count, slots = family.shape
    limits.check("the number of genes", slots, limits.GENES)
    process = get_process(check_count("ripple_pairs", header["ripple_pairs"], 2), oscillations)
    limits.check("the ripple's number of frequencies", process.pairs, limits.GENES)
    sums = GeneSums(
        family,
        arrays.take("members.parameters", count, slots, MOST_PARAMETERS),
        arrays.take("members.centre", count, slots),
        arrays.size("members.size", count, slots),
        arrays.take("members.coefficients", count, slots + 1 + process.size),
        arrays.whole("members.length", 0, len(process.lengths) - 1, count),
        arrays.take("members.level", count),
        arrays.take("members.axis", count, 2),
        families,
        process,
        Transform(method.ansatz, bool(header["log_x"]), bool(header["log_y"])),
        arrays.take("members.carrier", count, 2) if oscillations else None,
    )
    if not (count and slots and sums.size.all() and sums.axis[0, 1] > 0):
        raise InputError("it is corrupt: it has no members, or a scale of 0")
    return sums
