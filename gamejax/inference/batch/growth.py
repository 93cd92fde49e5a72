"""Choosing pilots, wave by wave, until a bank serves all the sets that repay it."""

from typing import NamedTuple

import numpy as np

from gamejax.inference.batch.members import KEPT, Members, Verdicts, list_scales
from gamejax.inference.batch.sets import Sets
from gamejax.inference.batch.thinning import thin_sample
from gamejax.inference.genes.state import State
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.target import holds_features
from gamejax.inference.mcmc.chains import CHAINS_PER_BLOCK, BlockRunner
from gamejax.inference.mcmc.convergence import WORST_R_HAT

# The least effective size of a set that is served.
_FEWEST_EFFECTIVE = 150
# The median effective size that the first waves aim at, and the sets on which it is judged.
_GOOD_EFFECTIVE = 600
_PROBED_SETS = 1024
_PILOTS_PER_WAVE = 64
_WEIGHT_OF_ODDNESS = 5.0
_MOST_CHAINS_OF_A_SET = 24
# A wave costs about as much as the chains of so many sets.
_COST_OF_A_WAVE = 2
_NEGLIGIBLE_SHARE = 0.02
_UNUSUAL_PARAMETERS = 0.5


class Service(NamedTuple):
    """A bank's members, and what it gives the sets that it serves.

    Attributes:
        states: the members.
        scales: each coefficient's prior σ, shape `(members, width)`.
        verdicts: on the sets that are served.
    """

    states: State
    scales: np.ndarray
    verdicts: Verdicts


def serve_alone(sample: Sample, index: int) -> Service:
    """The service of the set with that `index`, by the members of its own `sample`."""
    states = sample.states.select(thin_sample(sample, KEPT))
    verdicts = Verdicts(
        sets=np.array([index]),
        effective_size=np.array([min(sample.mixing.effective_size, len(sample.u))]),
        kept=np.arange(KEPT)[None],
        chi2=np.array([sample.chi2]),
        oddness=np.zeros(1),
    )
    return Service(states, list_scales(sample.target, states), verdicts)


def grow_bank(
    sample: Sample, sets: Sets, first: int, seed: int, run_blocks: BlockRunner
) -> Service:
    """Build a bank for as many of `sets` as repay it. It needs float64.

    Args:
        sample: the posterior of one of them, as `infer` samples it.
        sets: as the target of `sample` reads them.
        first: the index of that one. If no other set is served, it is.
        seed: fixes the pilots and their chains.
        run_blocks: runs the pilots, and the chunks of sets.
    """
    candidates = np.flatnonzero(sets.shares_prior)
    # Where long chains hardly agree, the short ones of pilots would not find the posterior.
    mixes_slowly = sample.was_stuck or sample.mixing.r_hat > WORST_R_HAT
    if mixes_slowly or len(candidates) <= _COST_OF_A_WAVE:
        return serve_alone(sample, first)
    generator = np.random.default_rng((seed, 2))
    members = Members(sample, sets, first, run_blocks)
    _cover_the_bulk(members, generator.permutation(candidates)[:_PROBED_SETS], generator)
    verdicts = _cover_the_tails(members, candidates, generator)

    is_served = (verdicts.effective_size >= _FEWEST_EFFECTIVE) & (verdicts.oddness < 1)
    is_served[is_served] = _check_features(sets, members, verdicts.select(is_served))
    if is_served.sum() <= 1:
        return serve_alone(sample, first)
    scales = list_scales(sample.target, members.states)
    return Service(members.states, scales, verdicts.select(is_served))


def _check_features(sets: Sets, members: Members, verdicts: Verdicts) -> np.ndarray:
    """Whether each set has the oscillations and breaks that `infer` would give it.

    `infer` offers those genes only to data that show the like, and the bank has only those of its
    first set. Searching a set as `infer` does takes milliseconds, so only two kinds are searched.
    """
    is_right = np.ones(len(verdicts.sets), bool)

    # Those that are in doubt about the first set's genes may have no claim to them.
    shares = holds_features(sets.target, members.states)[verdicts.kept].mean(axis=1)
    for place in np.flatnonzero((shares > _NEGLIGIBLE_SHARE) & (shares < 1 - _NEGLIGIBLE_SHARE)):
        findings, breaks = sets.find_features(verdicts.sets[place])
        is_right[place] = bool(findings.oscillations or breaks)

    # Unusually complex members may stand in for such a gene, and leave nothing in the residuals.
    complexities = members.complexities[verdicts.kept].mean(axis=1)
    is_complex = complexities > np.median(members.complexities) + _UNUSUAL_PARAMETERS
    for place in np.flatnonzero(is_complex & (shares <= _NEGLIGIBLE_SHARE)):
        findings, breaks = sets.find_features(verdicts.sets[place])
        is_right[place] = not (findings.is_established or breaks)
    return is_right


def _cover_the_bulk(members: Members, probed: np.ndarray, generator: np.random.Generator) -> None:
    """Add pilots until the median of the `probed` sets is served well."""
    while members.share_of_room < 0.5:
        verdicts = members.judge(probed)
        if np.median(verdicts.effective_size) >= _GOOD_EFFECTIVE:
            return
        if not _add_wave(members, verdicts, generator):
            return


def _cover_the_tails(
    members: Members, sets: np.ndarray, generator: np.random.Generator
) -> Verdicts:
    """Add pilots from the worst served of `sets` while that pays, and give the last verdicts."""
    verdicts = members.judge(sets)
    is_current = True
    counts = [np.inf, np.inf]
    while members.share_of_room < 1:
        is_waiting = (verdicts.effective_size < _FEWEST_EFFECTIVE) & (verdicts.oddness < 1)
        count = int(is_waiting.sum())
        if min(count, counts[-2] - count) < _COST_OF_A_WAVE:
            break
        needs = _measure_needs(verdicts)
        watched = verdicts.select(np.argsort(-needs)[:_PROBED_SETS])
        if not _add_wave(members, watched, generator):
            break
        counts.append(count)
        is_current = len(watched.sets) == len(sets)
        verdicts = members.judge(np.sort(watched.sets))
    return verdicts if is_current else members.judge(sets)


def _measure_needs(verdicts: Verdicts) -> np.ndarray:
    """How much each set would bring as a pilot. An odd one may want members that none has found."""
    oddness = np.minimum(verdicts.oddness, 1)
    return np.asarray(np.exp(_WEIGHT_OF_ODDNESS * oddness) / verdicts.effective_size**2)


def _add_wave(members: Members, verdicts: Verdicts, generator: np.random.Generator) -> bool:
    """Draw pilots by their needs, and run them. It says whether there were any."""
    # Short chains can be trusted only on a set that the bank already fits.
    chains_left = np.maximum(_MOST_CHAINS_OF_A_SET - members.chains[verdicts.sets], 0)
    places = np.repeat(np.arange(len(chains_left)), chains_left * (verdicts.oddness < 1))
    count = min(len(places), _PILOTS_PER_WAVE) // CHAINS_PER_BLOCK * CHAINS_PER_BLOCK
    if not count:
        return False
    needs = _measure_needs(verdicts)[places]
    chosen = generator.choice(places, count, replace=False, p=needs / needs.sum())
    members.add_pilots(verdicts.select(chosen), generator)
    return True
