"""The evidence of a model, from what its sampler recorded.

    ln Z = ln Z₀ + offset.

Z₀ is the evidence of the chains' linear surrogate, which is found here by annealing. The offset
holds the latents that were integrated out, and the mean ratio of the exact likelihood to the linear
one. The fit's sequential Monte Carlo gave that, with its error.
"""

from gamejax.inference.evidence.annealing import MOST_RUNGS, anneal
from gamejax.inference.evidence.estimate import (
    Evidence,
    add_estimates,
    derive_seed,
    open_block_runner,
)
from gamejax.inference.linear.surrogate import Surrogate, load_surrogate, start_chains
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header


def estimate_evidence_of_model(header: Header, arrays: Arrays, seed: int) -> Evidence:
    """ln p(data), from the `evidence` of a model's draws. It may have come from a file."""
    surrogate, offset = _load_terms(header, arrays)
    if not surrogate.priors:
        return offset
    with open_block_runner() as run_blocks:
        chains = start_chains(surrogate, derive_seed(seed), run_blocks)
        annealed = anneal(chains, MOST_RUNGS // sum(prior.size.cost for prior in surrogate.priors))
    return add_estimates(annealed, offset)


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
