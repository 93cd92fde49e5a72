"""A posterior as plain data: the one way from a sample, a checkpoint or a file to a `Posterior`."""

import dataclasses

import numpy as np

from gamejax.inference.genes.families import (
    BREAKS,
    MOST_PARAMETERS,
    OSCILLATIONS,
    GeneFamily,
    check_genes,
    distinct_families,
    parse_family,
)
from gamejax.inference.genes.gaussian_process import FourierProcess, get_process
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.state import State
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.reduction import PANELS
from gamejax.inference.linear.target import Target
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import CHAINS
from gamejax.inference.posterior.fitted_errors import FittedErrors, load_fitted_errors
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.mixture import DRAWS, Mixture
from gamejax.inference.posterior.posterior import InferenceMethod, Posterior
from gamejax.inference.posterior.stored_record import load_stored_record, nest_record, select_arrays
from gamejax.likelihood.base import Likelihood
from gamejax.results.members import as_members
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.ansatz import check_ansatz


def record_sample(sample: Sample, seed: int, genes: tuple[str, ...]) -> Record:
    """All of a posterior but its data and its fitted errors."""
    sums = build_sums_of_target(sample.target, sample.states, sample.scales * sample.u)
    method = record_method(sample, seed, genes)
    return method | record_members(sums, sample.scales, sample.root, seed)


def record_method(sample: Sample, seed: int, genes: tuple[str, ...]) -> Record:
    """The settings of a fit, and how its chains fared."""
    method = InferenceMethod(
        seed=np.array(seed),
        genes=genes,
        ansatz=sample.target.transform.ansatz,
        sweeps=np.array(sample.sweeps),
        mixing=sample.mixing.numbers,
        trace=sample.mixing.trace,
        errors=FittedErrors(),
    )
    return method.record()


def record_members(sums: GeneSums, scales: np.ndarray, root: np.ndarray, seed: int) -> Record:
    """Equally likely members, with the `scales` and `root` of their `Mixture`."""
    count, width = scales.shape
    # Each member's draws come in antithetic pairs, which steadies a quantile.
    half = np.random.default_rng(seed).standard_normal((DRAWS // 2, width))
    normals = np.hstack([half, -half]).reshape(DRAWS, width)
    weights = Record(arrays={"weights": np.full(count, 1 / count)})
    return weights | sums.record().under("members") | Mixture(scales, root, normals).record()


def build_sums_of_target(target: Target, states: State, coefficients: np.ndarray) -> GeneSums:
    """The curves of n `states` of `target`, with `coefficients` `(n, width)`, as functions of x."""
    count = len(coefficients)
    return dataclasses.replace(
        build_gene_sums(target.pool, target.process, states, coefficients),
        level=np.full(count, target.level),
        axis=np.tile(target.axis, (count, 1)),
        transform=target.transform,
        carrier=None if target.carrier is None else np.tile(target.carrier, (count, 1)),
        cuts=None if target.cuts is None else np.tile(target.cuts, (count, 1)),
    )


def build_gene_sums(
    pool: Pool, process: FourierProcess, states: State, coefficients: np.ndarray
) -> GeneSums:
    """The curves of n `states` with `coefficients` `(n, width)`, and t for their variable."""
    genes = states.genes
    is_used = states.levels > 0
    return GeneSums(
        family=np.where(is_used, pool.family[genes], len(pool.families)),
        parameters=is_used[..., None] * pool.parameters[genes],
        centre=is_used * pool.centre[genes],
        size=np.where(is_used, pool.size[genes], 1),
        coefficients=coefficients,
        length=states.length,
        level=np.zeros(len(genes)),
        axis=np.tile([0.0, 1.0], (len(genes), 1)),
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
        scales=arrays.size("mixture.scales", count, width),
        root=arrays.take("mixture.root", count, width, width),
        normals=arrays.take("mixture.normals", None, width),
    )
    check_count("the number of draws", mixture.draw_count, 2)
    if sums.transform.log_x and likelihood.x_range[0] <= 0:
        raise InputError("it is corrupt: its curve is one of ln x, but not every x is positive")
    quantity = dataclasses.replace(likelihood.quantity, positive_x=sums.transform.log_x)
    weights = arrays.weights(count)
    return Posterior(as_members(sums), weights, quantity, mixture, likelihood, method)


def load_method(header: Header, arrays: Arrays, likelihood: Likelihood) -> InferenceMethod:
    """The settings and the fitted errors that `header` and `arrays` hold, trusting neither."""
    members = len(arrays.take("weights", None))
    rows = sum(len(data) for data in likelihood.datasets)
    return InferenceMethod(
        seed=np.array(check_seed(header["seed"]), float),
        genes=check_genes(header["genes"]),
        ansatz=check_ansatz(header["ansatz"]),
        sweeps=arrays.size("sweeps"),
        mixing=arrays.size("mixing", 2),
        trace=load_trace(arrays),
        errors=load_fitted_errors(header, arrays, members, rows),
        evidence=load_stored_record(header, arrays, "evidence"),
    )


def load_trace(arrays: Arrays) -> np.ndarray | None:
    """The trace of the chains, if `arrays` hold one."""
    if "trace" not in arrays:
        return None
    trace = arrays.take("trace", None, CHAINS, 2)
    check_count("the length of the trace", len(trace), 3)
    return trace


def nest_evidence(evidence: Record) -> Record:
    """What a posterior's `Record` holds of `evidence`, which becomes its `method.evidence`."""
    return nest_record(evidence, "evidence")


def load_gene_sums(header: Header, arrays: Arrays, method: InferenceMethod) -> GeneSums:
    """The members that `header` and `arrays` hold, trusting neither."""
    return load_sums_of_families(header, arrays, distinct_families(method.genes), method.ansatz)


def nest_sums(sums: GeneSums, key: str) -> Record:
    """The draws of a model's curve with their families, under `key`."""
    families = Record({"families": [family.text for family in sums.families]})
    return nest_record(families | sums.record().under("members"), key)


def load_nested_sums(header: Header, arrays: Arrays, key: str) -> GeneSums:
    """What `nest_sums` wrote, from its own `header` and the arrays under `key`."""
    families = tuple(map(parse_family, check_genes(header["families"])))
    return load_sums_of_families(header, select_arrays(arrays, key), families, "g")


def load_sums_of_families(
    header: Header, arrays: Arrays, families: tuple[GeneFamily, ...], ansatz: str
) -> GeneSums:
    """As `load_gene_sums`, given the `families` but for those of oscillations and breaks."""
    has_oscillations = bool(header["oscillations"])
    if has_oscillations:
        families = (*families, parse_family(OSCILLATIONS))
    has_breaks = "members.cuts" in arrays
    if has_breaks:
        families = (*families, parse_family(BREAKS))
    family = arrays.whole("members.family", 0, len(families), None, None)
    count, slots = family.shape
    limits.check("the number of genes", slots, limits.GENES)
    pairs = check_count("ripple_pairs", header["ripple_pairs"], 2)
    process = get_process(pairs, has_oscillations)
    limits.check("the ripple's number of frequencies", process.pairs, limits.GENES)
    sums = GeneSums(
        family=family,
        parameters=arrays.take("members.parameters", count, slots, MOST_PARAMETERS),
        centre=arrays.take("members.centre", count, slots),
        size=arrays.size("members.size", count, slots),
        coefficients=arrays.take("members.coefficients", count, slots + 1 + process.size),
        length=arrays.whole("members.length", 0, len(process.lengths) - 1, count),
        level=arrays.take("members.level", count),
        axis=arrays.take("members.axis", count, 2),
        families=families,
        process=process,
        transform=Transform(ansatz, bool(header["log_x"]), bool(header["log_y"])),
        carrier=arrays.take("members.carrier", count, 2) if has_oscillations else None,
        cuts=arrays.take("members.cuts", count, None) if has_breaks else None,
    )
    is_empty = count == 0 or slots == 0
    if is_empty or not sums.size.all() or not sums.axis[0, 1] > 0:
        raise InputError("it is corrupt: it has no members, or a scale of 0")
    cuts = sums.panel_cuts
    if cuts is not None and (len(cuts) > PANELS or not ((cuts > 0) & (cuts < 1)).all()):
        raise InputError("it is corrupt: its steps and kinks are too many, or lie beyond its data")
    return sums
