"""Drawing curves and parameters from a likelihood that is not linear in them.

1. The likelihood is expanded about a smooth best fit.
2. The chains sample the genes of that linear model, as they do for a curve measured directly.
3. Sequential Monte Carlo corrects their draws to the exact likelihood.

While the correction is large, the likelihood is expanded anew, with its score and information
averaged over the corrected draws (García-Fernández et al. 2015, IEEE Trans. Signal Process. 63,
5561, do the same in a filter). Steps 2 and 3 are brief until then. If a curve then proves to have
more detail than its size can follow, they start again with a larger one. If a few draws win most
of the weight, the proposal was too narrow, and the expansion is weakened.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.state import State
from gamejax.inference.linear.surrogate import start_chains
from gamejax.inference.linear.target import SIZES, Size
from gamejax.inference.mcmc.chains import CHAINS, BlockRunner
from gamejax.inference.mcmc.convergence import WORST_R_HAT, Mixing
from gamejax.inference.mcmc.coupled import CoupledSweeps, concatenate_coupled_sweeps
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL
from gamejax.inference.nonlinear.draws import CurveDraws, PosteriorDraws, write_as_formulas
from gamejax.inference.nonlinear.expansion import ExactModel, Expansion, expand_likelihood
from gamejax.inference.nonlinear.exploration import explore_tails
from gamejax.inference.nonlinear.first_expansion import find_smooth_fits, has_rival
from gamejax.inference.nonlinear.forward import Forward
from gamejax.inference.nonlinear.growth import find_cramped_curves
from gamejax.inference.nonlinear.linearisation import Linearisation, linearise, settle_unknowns
from gamejax.inference.nonlinear.population_monte_carlo import redraw_parameters
from gamejax.inference.nonlinear.proposal import Placement, Proposal
from gamejax.inference.nonlinear.sequential_monte_carlo import (
    MOST_STAGES,
    Population,
    temper_to_exact,
)
from gamejax.inference.nonlinear.weighing import Weigher, choose_weigher
from gamejax.inference.posterior.model.records import SamplerReport
from gamejax.support.record import Record

_WARMING_SWEEPS = 2 * SWEEPS_PER_CALL
_MOST_LINEARISATIONS = 8
# A trial of one linearisation: its particles, and their most moves in a stage.
_TRIAL_DRAWS = 512
_TRIAL_MOVES = 2
_MOST_MOVES = 6
# A linearisation is kept if its divergence is below the first, or above this share of the last.
_SMALL_DIVERGENCE = 0.5
_STALLED_SHARE = 0.8
# With fewer effective draws than the first, a wider proposal is tried. With fewer than the second,
# the correction is not trusted.
_ENOUGH_EFFECTIVE = 150
_FEWEST_EFFECTIVE = 50
# A model with no curve is drawn anew above this divergence. The new draws stand if this share of
# them is effective.
_NONLINEAR_DIVERGENCE = 0.02
_LEAST_REDRAWN_SHARE = 0.05


class Effort(NamedTuple):
    """How much is spent on a fit.

    Attributes:
        size: that of each curve's model, and the length of the chains.
        draws: how many are made.
        larger: the size for a curve that outgrows the first, if it may.
        tail_moves: the longest round of steps into tails that the linearisation misses.
        retries: how often a correction that leaves few effective draws is made again.
        redrawing_rounds: those of population Monte Carlo, for a model with no curve.
    """

    size: Size
    draws: int
    larger: Size | None = None
    tail_moves: int = 0
    retries: int = 0
    redrawing_rounds: int = 0


FULL = Effort(
    size=SIZES[0]._replace(sweeps=96, most_sweeps=768),
    draws=4096,
    larger=SIZES[1]._replace(sweeps=64, most_sweeps=128),
    tail_moves=192,
    retries=2,
)
# Enough for the mean curve's χ², which is all that is asked of a mock.
LIGHT = Effort(SIZES[0]._replace(rows=32, members=512, sweeps=64, most_sweeps=64), draws=512)


class _Trial(NamedTuple):
    """A brief correction of one linearisation. `points` are its draws, `(draws, point)`."""

    divergence: float
    weigher: Weigher
    points: np.ndarray


class _Correction(NamedTuple):
    """The full correction of one linearisation, whose chains have this `mixing`."""

    proposal: Proposal
    mixing: Mixing
    population: Population
    placement: Placement
    effective_draws: float
    is_trusted: bool


class _Run:
    """The chains of a model, and their sweeps since they settled on its present linearisation."""

    def __init__(self, linearisation: Linearisation, seed: int, run_blocks: BlockRunner) -> None:
        self.linearisation = linearisation
        self.chains = None
        self.sweeps = CoupledSweeps((), np.empty((0, CHAINS)))
        if linearisation.surrogate.priors:
            self.chains = start_chains(linearisation.surrogate, seed, run_blocks)
            self.chains.warm(_WARMING_SWEEPS)
            self.sweeps = self.chains.run(np.ones(2 * SWEEPS_PER_CALL))

    def move_to(self, linearisation: Linearisation) -> None:
        self.linearisation = linearisation
        if self.chains is not None:
            surrogate = linearisation.surrogate
            self.chains.move_to(surrogate.build_problems(), surrogate.groups)
            self.sweeps = self.chains.run(np.ones(SWEEPS_PER_CALL))

    def extend_to(self, length: int) -> None:
        missing = length - len(self.sweeps.slope)
        if self.chains is not None and missing > 0:
            self.sweeps = concatenate_coupled_sweeps(self.sweeps, self.chains.run(np.ones(missing)))

    def propose(self, member_count: int) -> Proposal:
        """Members taken evenly from the sweeps, but for the first few, in which chains settle."""
        length = len(self.sweeps.slope)
        kept = np.linspace(length // 6, length - 1, member_count // CHAINS).round().astype(int)
        states = [
            State(
                *(field.reshape(member_count, *field.shape[2:]) for field in visited.select(kept))
            )
            for visited in self.sweeps.states
        ]
        return Proposal(self.linearisation, states)

    def finish(self, size: Size) -> tuple[Proposal, Mixing]:
        """Double the chains' length until they agree, or for as long as `size` allows."""
        length = size.sweeps
        while True:
            self.extend_to(length)
            proposal = self.propose(size.members)
            mixing = proposal.measure_mixing()
            if mixing.r_hat <= WORST_R_HAT or length >= size.most_sweeps:
                return proposal, mixing
            length *= 2


def draw_exact_posterior(
    forward: Forward,
    priors: Sequence[CurvePrior],
    effort: Effort,
    seed: int,
    run_blocks: BlockRunner,
) -> PosteriorDraws:
    """Draw the curves and the parameters of a model. It needs float64.

    Args:
        forward: the data, and how they depend on the curves and the parameters.
        priors: one for each curve.
        effort: how much is spent.
        seed: fixes the result.
        run_blocks: runs the blocks of chains and of particles.
    """
    may_redraw = effort.redrawing_rounds > 0 and not priors
    stepping_effort = effort._replace(redrawing_rounds=0)
    if may_redraw:
        # New draws reach the tails far sooner than steps do.
        effort = effort._replace(tail_moves=0)
    generator = np.random.default_rng(seed)
    model = ExactModel(forward, [len(prior.nodes) for prior in priors])
    best_fit, other_fits = find_smooth_fits(model, priors)
    expansion = best_fit.expand()
    unknowns = settle_unknowns(model, priors, expansion, effort.size)
    run = _Run(linearise(unknowns, expansion), seed, run_blocks)
    trial, linearisations = _move_linearisation(model, run, generator, run_blocks)

    size = effort.size
    if effort.larger is not None and priors:
        expansion = _expand_about(model, trial.points)
        mean = trial.points.mean(axis=0)
        cramped = find_cramped_curves(trial.weigher.proposal, expansion, mean, effort.larger)
        if cramped:
            size = effort.larger
            run = _Run(linearise(unknowns.resize(cramped, size), expansion), seed, run_blocks)
            trial, linearisations = _move_linearisation(model, run, generator, run_blocks)

    def correct(components: np.ndarray) -> _Correction:
        proposal, mixing = run.finish(size)
        weigher = Weigher(model, proposal, components, run_blocks)
        return _correct_proposal(weigher, mixing, effort, generator)

    result = correct(trial.weigher.components)
    kept_share = 1.0
    for _ in range(effort.retries):
        if result.effective_draws >= _ENOUGH_EFFECTIVE:
            break
        # This share of the information costs about half of the draws, in any number of dimensions.
        kept_share /= 1 + 2 / np.sqrt(1 + result.proposal.count_parameters())
        expansion = _expand_about(model, result.placement.points).weaken(kept_share)
        earlier = run.linearisation
        run.move_to(linearise(earlier.unknowns, expansion, earlier.surrogate))
        linearisations += 1
        weigher = choose_weigher(model, run.propose(_TRIAL_DRAWS // 2), generator, run_blocks)
        result = max(result, correct(weigher.components), key=lambda each: each.effective_draws)

    proposal, mixing, population, placement, effective_draws, is_trusted = result
    report = SamplerReport(
        mixing=mixing._replace(effective_size=min(mixing.effective_size, effort.draws)),
        sweeps=0 if run.chains is None else run.chains.count,
        effective_members=effective_draws,
        stages=population.stages,
        linearisations=linearisations,
        is_exact=is_trusted and not has_rival(model, best_fit.point, other_fits, placement.points),
        degrees_used=proposal.count_parameters(),
        evidence=_record_evidence(proposal, population),
    )
    curves = _collect_curves(proposal, population.particles.member, placement)
    draws = PosteriorDraws(curves, placement.points[:, : model.parameter_count], report)
    if not may_redraw or population.divergence < _NONLINEAR_DIVERGENCE:
        return draws
    redrawn = _redraw_without_curves(model, draws, effort.redrawing_rounds, generator)
    if redrawn is None:
        return draw_exact_posterior(forward, priors, stepping_effort, seed, run_blocks)
    # The new draws reach further along a ridge, perhaps to what seemed a rival of the first ones.
    is_exact = is_trusted and not has_rival(model, best_fit.point, other_fits, redrawn.latents)
    return redrawn._replace(report=redrawn.report._replace(is_exact=is_exact))


def _redraw_without_curves(
    model: ExactModel, draws: PosteriorDraws, rounds: int, generator: np.random.Generator
) -> PosteriorDraws | None:
    """New draws and their evidence, unless too few of them are effective."""

    def compute_log_likelihood(points: np.ndarray) -> np.ndarray:
        return np.concatenate([batch.log_likelihood for batch in model.score_in_batches(points)])

    if draws.report.effective_members < _FEWEST_EFFECTIVE:
        return None
    new = redraw_parameters(compute_log_likelihood, draws.latents, rounds, generator)
    if not new.effective_draws > _LEAST_REDRAWN_SHARE * len(new.latents):
        return None
    offset = Record(arrays={"log_offset": np.array([new.evidence.value, new.evidence.error])})
    report = draws.report._replace(
        mixing=draws.report.mixing._replace(effective_size=new.effective_draws),
        effective_members=new.effective_draws,
        evidence=draws.report.evidence | offset,
    )
    return PosteriorDraws((), new.latents, report)


def _correct_proposal(
    weigher: Weigher, mixing: Mixing, effort: Effort, generator: np.random.Generator
) -> _Correction:
    proposal = weigher.proposal
    population = temper_to_exact(weigher, effort.draws, _MOST_MOVES, generator)
    population, has_settled = explore_tails(weigher, population, effort.tail_moves, generator)
    placement = proposal.place(population.particles.member, population.particles.sheared)
    effective_draws = _count_effective_draws(proposal, population, placement)
    has_arrived = has_settled and population.stages < MOST_STAGES
    is_trusted = has_arrived and effective_draws >= _FEWEST_EFFECTIVE
    return _Correction(proposal, mixing, population, placement, effective_draws, is_trusted)


def _move_linearisation(
    model: ExactModel, run: _Run, generator: np.random.Generator, run_blocks: BlockRunner
) -> tuple[_Trial, int]:
    """Leave `run` on the best linearisation that is found.

    Returns:
        The trial of that one, and how many were tried.
    """
    trials: list[_Trial] = []
    while True:
        proposal = run.propose(_TRIAL_DRAWS // 2)
        weigher = choose_weigher(model, proposal, generator, run_blocks)
        population = temper_to_exact(weigher, _TRIAL_DRAWS, _TRIAL_MOVES, generator)
        particles = population.particles
        points = proposal.place(particles.member, particles.sheared).points
        divergence = population.divergence
        has_stalled = bool(trials) and divergence > _STALLED_SHARE * trials[-1].divergence
        trials.append(_Trial(divergence, weigher, points))
        if divergence < _SMALL_DIVERGENCE or has_stalled or len(trials) == _MOST_LINEARISATIONS:
            break
        earlier = run.linearisation
        run.move_to(linearise(earlier.unknowns, _expand_about(model, points), earlier.surrogate))

    best = min(trials, key=lambda trial: trial.divergence)
    if best is not trials[-1]:
        run.move_to(best.weigher.proposal.linearisation)
    return best, len(trials)


def _expand_about(model: ExactModel, points: np.ndarray) -> Expansion:
    """The expansion about the mean of `points`, with their mean score and information."""
    score = np.zeros(model.feature_count)
    information = np.zeros(model.feature_count)
    for batch in model.score_in_batches(points):
        score += batch.score.sum(axis=0) / len(points)
        information += batch.information.sum(axis=0) / len(points)
    mean = points.mean(axis=0)
    _, jacobian = model.differentiate(mean)
    return expand_likelihood(jacobian, mean, score, information)


def _count_effective_draws(
    proposal: Proposal, population: Population, placement: Placement
) -> float:
    """How many independent draws would give means as steady, for the least steady tenth.

    Particles from different half-chains are independent, so their sums show the error of a mean.
    """
    points = placement.points
    if not proposal.curves:
        return float(len(np.unique(points, axis=0)))
    members = population.particles.member
    half_chain = members % CHAINS + CHAINS * (2 * members >= proposal.member_count)
    varies = np.ptp(points, axis=0) > 0
    signs = np.sign(points[:, varies] - np.median(points[:, varies], axis=0))
    sums = np.eye(2 * CHAINS)[half_chain].T @ signs
    variances = np.sum(sums**2, axis=0) / len(points) ** 2
    shares = np.bincount(members) / len(members)
    return float(min(1 / max(np.quantile(variances, 0.9), 1e-9), 1 / (shares @ shares)))


def _collect_curves(
    proposal: Proposal, members: np.ndarray, placement: Placement
) -> tuple[CurveDraws, ...]:
    unknowns = proposal.linearisation.unknowns
    latent_counts = [len(fixed.mixing) for fixed in unknowns.fixed]
    first_latent = proposal.latent_count - sum(latent_counts)
    curves = []
    for curve, fixed, place in zip(proposal.curves, unknowns.fixed, unknowns.places, strict=True):
        latents = placement.latents[:, first_latent : first_latent + len(fixed.mixing)]
        first_latent += len(fixed.mixing)
        states = curve.states.select(members)
        u = placement.u[:, curve.columns]
        sums = write_as_formulas(curve.prior, fixed, states, u, latents)
        genes = (*fixed.lines, *curve.prior.curve.genes)
        curves.append(CurveDraws(sums, genes, len(fixed.family), placement.points[:, place]))
    return tuple(curves)


def _record_evidence(proposal: Proposal, population: Population) -> Record:
    """The surrogate, and `log_offset`: ln(evidence) less the surrogate's own, with its error."""
    linearisation = proposal.linearisation
    log_occam_of_latents = np.log(np.abs(linearisation.latent_root.diagonal())).sum()
    variance = population.log_ratio_variance
    if proposal.curves:
        # Chains that won more or less than their share show what their members add to the error.
        members = population.particles.member
        shares = np.bincount(members % CHAINS, minlength=CHAINS) / len(members)
        variance += np.sum((shares - 1 / CHAINS) ** 2)
    offset = np.array([log_occam_of_latents + population.log_mean_ratio, np.sqrt(variance)])
    return linearisation.surrogate.record() | Record(arrays={"log_offset": offset})
