"""The ratio of the exact posterior p to the proposal q, after a shear that bends q towards p.

Precise data confine p to a thin, curved sheet, which a Gaussian cannot follow. Where the exact
likelihood differs from its expansion, it acts as if the data had changed by

    e(x) = score(x) @ projection − (y − design @ x).

A draw is therefore moved as its member's mean would move under the main components of e. e is read
after the draw's own part along those moves has been taken out. The map is then a shear, with a
Jacobian of 1, and

    ln(p/q) = ln L(x) − ½ |latents|² − ½ |u|² + ½ (least χ² + |ε|²) + constant.
"""

from typing import NamedTuple

import numpy as np

from gamejax.inference.mcmc.chains import BLOCKS, BlockRunner
from gamejax.inference.nonlinear.expansion import ExactModel, Expansion
from gamejax.inference.nonlinear.proposal import Proposal

# A draw's shear ends with a step shorter than this, in ε. Cut short, it leaves the draw off the
# sheet, where a rare one has a weight that swamps the others.
_LAST_STEP = 0.3
_MOST_SHEAR_STEPS = 6
_COMPONENT_COUNTS = (1, 2, 4, 8, 12)
_TRIAL_DRAWS = 256
# In the variance of ln(p/q): what needs no shear, and the shares of it that a shear must get below.
_EVEN_ENOUGH = 0.15
_WORTH_A_SHEAR = 0.5
_WORTH_MORE_COMPONENTS = 0.8
# In errors of the data. A draw that is further off is beyond mending.
_LARGEST_CHANGE = 1e6
# Draws that are placed at once, so that their members' matrices stay in the cache.
_DRAWS_AT_ONCE = 256


class Particles(NamedTuple):
    """Draws of q. `member` and `normals` fix one, and the rest follows from them.

    Attributes:
        member: shape `(n,)`.
        normals: ε, shape `(n, normal_count)`.
        sheared: ε after the shear, of the same shape.
        log_ratio: ln(p/q), shape `(n,)`.
    """

    member: np.ndarray
    normals: np.ndarray
    sheared: np.ndarray
    log_ratio: np.ndarray


class Weigher:
    """Turns members and normals into particles.

    Args:
        model: the exact likelihood.
        proposal: q.
        components: those of e that the shear follows, shape `(components, rows)`.
        run_blocks: runs the blocks of particles.
    """

    def __init__(
        self, model: ExactModel, proposal: Proposal, components: np.ndarray, run_blocks: BlockRunner
    ) -> None:
        self.model = model
        self.proposal = proposal
        self.components = components
        self.run_blocks = run_blocks
        design, y, projection = proposal.linearisation.expansion
        self.expansion = Expansion(components @ design, components @ y, projection @ components.T)
        if len(components):
            self.axes, self.gains = np.linalg.qr(proposal.respond_to_data(components))

    def __call__(self, members: np.ndarray, normals: np.ndarray) -> Particles:
        """The particles of `members`, `(n,)`, and `normals`, `(n, normal_count)`."""
        blocks = np.array_split(np.arange(len(members)), BLOCKS)

        def weigh_block(block: int) -> list[Particles]:
            starts = range(_DRAWS_AT_ONCE, len(blocks[block]), _DRAWS_AT_ONCE)
            batches = np.split(blocks[block], starts)
            return [self._weigh(members[batch], normals[batch]) for batch in batches]

        parts = [part for block in self.run_blocks(weigh_block, range(BLOCKS)) for part in block]
        return Particles._make(np.concatenate(fields) for fields in zip(*parts, strict=True))

    def _weigh(self, members: np.ndarray, normals: np.ndarray) -> Particles:
        sheared = normals + self._shear(members, normals) if len(self.components) else normals
        latents, u, points = self.proposal.place(members, sheared)
        batches = self.model.score_in_batches(points)
        log_likelihood = np.concatenate([batch.log_likelihood for batch in batches])
        prior_chi2 = np.sum(latents**2, axis=1) + np.sum(u**2, axis=1)
        proposal_chi2 = self.proposal.least_chi2[members] + np.sum(normals**2, axis=1)
        log_ratio = log_likelihood + (proposal_chi2 - prior_chi2) / 2
        return Particles(members, normals, sheared, log_ratio)

    def _shear(self, members: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The move of each draw, in ε. It lies along `axes`, and does not depend on ε there."""
        axes = self.axes[members]
        responses = axes @ self.gains[members]
        across = normals - (axes @ (axes.mT @ normals[..., None]))[..., 0]
        move = np.zeros_like(normals)
        moving = np.arange(len(members))
        last_lengths = np.full(len(members), np.inf)
        for _ in range(_MOST_SHEAR_STEPS):
            points = self.proposal.place(members[moving], across[moving] + move[moving]).points
            changes = measure_data_changes(self.model, self.expansion, points)
            step = (responses[moving] @ changes[..., None])[..., 0] - move[moving]
            move[moving] += step
            lengths = np.linalg.norm(step, axis=1)
            goes_on = (lengths > _LAST_STEP) & (lengths < last_lengths)
            if not goes_on.any():
                break
            moving = moving[goes_on]
            last_lengths = lengths[goes_on]
        return move


def measure_data_changes(model: ExactModel, expansion: Expansion, points: np.ndarray) -> np.ndarray:
    """e at each point, of shape `(points, rows)`. It is 0 where it means nothing."""
    exact = []
    is_valid = []
    for batch in model.score_in_batches(points):
        with np.errstate(over="ignore", invalid="ignore"):
            exact.append(batch.score @ expansion.projection)
        is_valid.append(np.isfinite(batch.log_likelihood))
    changes = np.vstack(exact) - (expansion.y - points @ expansion.design.T)
    is_usable = np.concatenate(is_valid) & (np.abs(changes) < _LARGEST_CHANGE).all(axis=1)
    return np.where(is_usable[:, None], changes, 0)


def choose_weigher(
    model: ExactModel, proposal: Proposal, generator: np.random.Generator, run_blocks: BlockRunner
) -> Weigher:
    """The weigher whose shear evens the weights of some trial draws the most, or that has none."""
    members = generator.integers(proposal.member_count, size=_TRIAL_DRAWS)
    normals = generator.standard_normal((_TRIAL_DRAWS, proposal.normal_count))
    expansion = proposal.linearisation.expansion

    def measure_variance(weigher: Weigher) -> float:
        return _estimate_variance(weigher(members, normals).log_ratio)

    best = Weigher(model, proposal, np.empty((0, len(expansion.y))), run_blocks)
    variance = measure_variance(best)
    if variance < _EVEN_ENOUGH:
        return best

    to_beat = _WORTH_A_SHEAR * variance
    changes = measure_data_changes(model, expansion, proposal.place(members, normals).points)
    # A few wild draws would otherwise choose the components.
    sizes = np.linalg.norm(changes, axis=1, keepdims=True)
    tamed = changes / np.hypot(1, sizes / max(np.median(sizes), 1))
    _, _, components = np.linalg.svd(tamed, full_matrices=False)
    for count in _COMPONENT_COUNTS:
        if count > min(proposal.normal_count, len(components)):
            break
        weigher = Weigher(model, proposal, components[:count], run_blocks)
        variance = measure_variance(weigher)
        if variance < to_beat:
            best = weigher
            to_beat = _WORTH_MORE_COMPONENTS * variance
        if variance < _EVEN_ENOUGH:
            break
    return best


def _estimate_variance(log_ratios: np.ndarray) -> float:
    """The variance of normal `log_ratios` whose weights would be as even as those of these.

    Their power β keeps a share exp(−β² variance) of the draws. A low β looks less at the largest
    weights than at the draws that are lost. Few as those may be, they can be all of a tail of p.
    """
    power = find_even_power(log_ratios, most=0.5)
    if power == 0:
        return np.inf
    weights = normalise_weights(power * log_ratios[np.isfinite(log_ratios)])
    return float(np.log(len(weights) * weights @ weights)) / power / power


def normalise_weights(log_weights: np.ndarray) -> np.ndarray:
    """The weights with these logarithms, scaled to a sum of 1."""
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def find_even_power(log_ratios: np.ndarray, most: float) -> float:
    """The power of the ratios, up to `most`, that keeps half the draws that have any weight."""
    from scipy.optimize import brentq

    log_ratios = log_ratios[np.isfinite(log_ratios)]
    if len(log_ratios) == 0:
        return 0.0

    def count_excess(log_power: float) -> float:
        effective_number = 1 / np.sum(normalise_weights(np.exp(log_power) * log_ratios) ** 2)
        return float(effective_number - len(log_ratios) / 2)

    if count_excess(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(count_excess, -720, np.log(most), xtol=1e-2)))
