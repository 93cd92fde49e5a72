"""The evidence of a model, from what its sampler recorded.

    ln Z = ln Z₀ + offset.

Z₀ is the evidence of the chains' linear surrogate, which is found here by annealing, or as a mean
over the prior. The offset holds the latents that were integrated out, and the mean ratio of the
exact likelihood to the linear one. The fit's sequential Monte Carlo gave that, with its error.
"""

import numpy as np

from gamejax.inference.evidence.annealing import MOST_RUNGS, anneal
from gamejax.inference.evidence.estimate import (
    Evidence,
    add_estimates,
    average_ratios,
    derive_seed,
    open_block_runner,
)
from gamejax.inference.evidence.prior_bank import draw_member_columns
from gamejax.inference.linear.surrogate import Surrogate, load_surrogate, start_chains
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header

_MEMBERS_AT_ONCE = 1024
_MOST_ROUNDS = 8
# A mean over the prior stands once its error is below this, which takes 400 effective members or
# even weights.
_WANTED_ERROR = 0.05


def estimate_evidence_of_model(header: Header, arrays: Arrays, seed: int) -> Evidence:
    """ln p(data), from the `evidence` of a model's draws. It may have come from a file."""
    surrogate, offset = _load_terms(header, arrays)
    if not surrogate.priors:
        return offset
    with open_block_runner() as run_blocks:
        chains = start_chains(surrogate, derive_seed(seed), run_blocks)
        annealed = anneal(chains, MOST_RUNGS // sum(prior.size.cost for prior in surrogate.priors))
    return add_estimates(annealed, offset)


def estimate_evidence_from_prior(
    header: Header, arrays: Arrays, generator: np.random.Generator
) -> Evidence:
    """The same, far sooner where the data ask little of the genes. It needs float64.

    Z₀ is the mean evidence of members drawn from the prior. If few of them fit, it is annealed.
    """
    surrogate, offset = _load_terms(header, arrays)
    log_evidences = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        log_evidences = np.append(log_evidences, _score_prior_members(surrogate, generator))
        mean = average_ratios(log_evidences)
        if mean.error <= _WANTED_ERROR:
            return add_estimates(mean, offset)
        if mean.error**2 * len(log_evidences) > _WANTED_ERROR**2 * _MOST_ROUNDS * _MEMBERS_AT_ONCE:
            break
    return estimate_evidence_of_model(header, arrays, int(generator.integers(2**31)))


def _score_prior_members(surrogate: Surrogate, generator: np.random.Generator) -> np.ndarray:
    """−(yᵀΣ⁻¹y + ln det Σ)/2 of new members, with Σ as in `mcmc.evidence`."""
    log_evidences = np.zeros(_MEMBERS_AT_ONCE)
    for group, y in zip(surrogate.groups, surrogate.ys, strict=True):
        parts = [
            draw_member_columns(
                surrogate.priors[curve], surrogate.designs[curve], _MEMBERS_AT_ONCE, generator
            )
            for curve in group
        ]
        columns = np.hstack(parts)
        covariances = columns.mT @ columns + np.eye(len(y))
        solved = np.linalg.solve(covariances, y[None, :, None])[..., 0]
        log_evidences -= (solved @ y + np.linalg.slogdet(covariances).logabsdet) / 2
    return log_evidences


def _load_terms(header: Header, arrays: Arrays) -> tuple[Surrogate, Evidence]:
    try:
        value, error = arrays.take("log_offset", 2).tolist()
        return load_surrogate(header, arrays), Evidence(value, abs(error))
    except InputError as fault:
        raise InputError(f"cannot read this posterior's record of its evidence: {fault}") from fault
    except (LookupError, TypeError, ValueError) as fault:
        raise InputError(
            f"cannot read this posterior's record of its evidence: it is corrupt ({fault!r})"
        ) from fault
