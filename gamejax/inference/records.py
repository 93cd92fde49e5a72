"""A posterior as plain data: the one way from a sample, a checkpoint or a file to a `Posterior`."""

import dataclasses

import numpy as np

from gamejax import limits
from gamejax.arguments import checked_count, checked_seed
from gamejax.errors import InputError
from gamejax.inference.families import (
    MOST_PARAMETERS,
    OSCILLATIONS,
    checked_genes,
    distinct_families,
    family_of,
)
from gamejax.inference.fitted_errors import FittedErrors, errors_from
from gamejax.inference.frame import Frame
from gamejax.inference.gene_sums import GeneSums
from gamejax.inference.mixture import DRAWS, Mixture
from gamejax.inference.model import State
from gamejax.inference.pool import Pool
from gamejax.inference.posterior import InferenceMethod, Posterior
from gamejax.inference.ripple import Ripple, ripple_of
from gamejax.inference.sampling import Sample
from gamejax.likelihood.base import Likelihood
from gamejax.record import Arrays, Header, Record
from gamejax.results.members import as_members
from gamejax.symbolic.ansatz import ansatz_text


def record_of(found: Sample, seed: int, genes: tuple[str, ...]) -> Record:
    """All of a posterior but its data."""
    target, count = found.target, len(found.u)
    sums = dataclasses.replace(
        gene_sums(target.pool, target.ripple, found.states, found.scales * found.u),
        level=np.full(count, target.level),
        axis=np.tile(target.axis, (count, 1)),
        frame=target.frame,
        carrier=None if target.carrier is None else np.tile(target.carrier, (count, 1)),
    )
    # Each member's draws come in opposite pairs, which steadies a quantile.
    half = np.random.default_rng(seed).standard_normal((DRAWS // 2, found.u.shape[1]))
    mixture = Mixture(found.scales, found.root, np.hstack([half, -half]).reshape(DRAWS, -1))
    method = InferenceMethod(
        np.array(seed),
        genes,
        target.frame.ansatz,
        np.array(found.sweeps),
        np.array(found.mixing),
        FittedErrors(),
    )
    weights = Record(arrays={"weights": np.full(count, 1 / count)})
    return method.record() | weights | sums.record().under("members") | mixture.record()


def gene_sums(pool: Pool, ripple: Ripple, states: State, coefficients: np.ndarray) -> GeneSums:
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
        ripple=ripple,
        frame=Frame(),
    )


def posterior_from(header: Header, arrays: Arrays, likelihood: Likelihood) -> Posterior:
    """The posterior that `header` and `arrays` hold, trusting neither."""
    method = method_from(header, arrays, likelihood)
    sums = sums_from(header, arrays, method)
    count, width = sums.coefficients.shape
    mixture = Mixture(
        arrays.size("mixture.scales", count, width),
        arrays.take("mixture.root", count, width, width),
        arrays.take("mixture.normals", None, width),
    )
    checked_count("the number of draws", mixture.draw_count, 2)
    if sums.frame.log_x and likelihood.x_range[0] <= 0:
        raise InputError("it is corrupt: its curve is one of ln x, but not every x is positive")
    quantity = dataclasses.replace(likelihood.quantity, positive_x=sums.frame.log_x)
    weights = arrays.weights(count)
    return Posterior(as_members(sums), weights, quantity, mixture, likelihood, method)


def method_from(header: Header, arrays: Arrays, likelihood: Likelihood) -> InferenceMethod:
    members, rows = len(arrays.take("weights", None)), sum(map(len, likelihood.datasets))
    return InferenceMethod(
        np.array(checked_seed(header["seed"]), float),
        checked_genes(header["genes"]),
        ansatz_text(header["ansatz"]),
        arrays.size("sweeps"),
        arrays.size("mixing", 2),
        errors_from(header, arrays, members, rows),
    )


def sums_from(header: Header, arrays: Arrays, method: InferenceMethod) -> GeneSums:
    families = distinct_families(method.genes)
    oscillations = bool(header["oscillations"])
    if oscillations:
        families = (*families, family_of(OSCILLATIONS))
    family = arrays.whole("members.family", 0, len(families), None, None)
    count, slots = family.shape
    limits.check("the number of genes", slots, limits.GENES)
    ripple = ripple_of(checked_count("ripple_pairs", header["ripple_pairs"], 2), oscillations)
    limits.check("the ripple's number of frequencies", ripple.pairs, limits.GENES)
    sums = GeneSums(
        family,
        arrays.take("members.parameters", count, slots, MOST_PARAMETERS),
        arrays.take("members.centre", count, slots),
        arrays.size("members.size", count, slots),
        arrays.take("members.coefficients", count, slots + 1 + ripple.size),
        arrays.whole("members.length", 0, len(ripple.lengths) - 1, count),
        arrays.take("members.level", count),
        arrays.take("members.axis", count, 2),
        families,
        ripple,
        Frame(method.ansatz, bool(header["log_x"]), bool(header["log_y"])),
        arrays.take("members.carrier", count, 2) if oscillations else None,
    )
    if not (count and slots and sums.size.all() and sums.axis[0, 1] > 0):
        raise InputError("it is corrupt: it has no members, or a scale of 0")
    return sums
