"""The members: states that the chains visited, each with the Gaussian of its coefficients.

The chains never hold coefficients. Given a state they are Gaussian, so the posterior is a mixture
with one Gaussian for each member, which is steadier than one draw from each (Rao–Blackwellisation;
Gelfand and Smith 1990).

In shapes, `width` counts a member's coefficients: the slots, the constant, and then the waves of
the Gaussian process term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import State
from gamejax.inference.linear.target import Target
from gamejax.inference.mcmc import evidence
from gamejax.inference.mcmc.chains import CHAINS
from gamejax.inference.mcmc.convergence import PROBES, Mixing, measure_mixing
from gamejax.inference.mcmc.evidence import Problem
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import whiten
from gamejax.support.compiling import quick_jit

# The chains are compared on the curve and its slope at these t, by central differences.
_PROBES = np.linspace(0, 1, PROBES)
_HALF_STEP = 1e-4
# Neighbouring members are alike. It shares no factor with the number of chains.
_THINNING = 5


class Sample(NamedTuple):
    """Equally likely members. The coefficients of each are `scales * (u + root @ ε)`, ε ~ N(0, 1).

    Attributes:
        target: the posterior that was sampled.
        states: with the members on the first axis.
        scales: each coefficient's prior σ, shape `(members, width)`.
        u: its posterior mean in those units, shape `(members, width)`.
        root: a square root of the covariance in those units, shape `(members, width, width)`.
        chi2: that of the mean curve, with the errors as given.
        mixing: how well the chains agree.
        sweeps: how many each chain has made.
        was_stuck: whether the chains of a smaller model, which was large enough, disagreed.
    """

    target: Target
    states: State
    scales: np.ndarray
    u: np.ndarray
    root: np.ndarray
    chi2: float
    mixing: Mixing
    sweeps: int
    was_stuck: bool = False

    @property
    def noise(self) -> float:
        """The median factor on the errors. It is 1 where they are taken as given."""
        return float(np.median(self.states.noise))

    @property
    def degrees_used(self) -> float:
        """The effective number of parameters."""
        weights = np.full(len(self.u), 1 / len(self.u))
        return evidence.effective_parameters(self.root, weights, self.target.size.slots)

    def residuals(self) -> Residuals:
        """Those of the mean curve, at the measured values."""
        reading = self.target.readings[0]
        data = reading.data
        mean_curve = self.mean_at(np.asarray(reading.grid.points))
        residuals = np.asarray(data.y - reading.model(mean_curve))
        pulls = whiten(data.whitener, residuals)
        return Residuals(data, residuals, float(pulls @ pulls), 0.0)

    def take(self, members: np.ndarray) -> "Sample":
        """The sample of the members with these indices."""
        return self._replace(
            states=self.states.select(members),
            scales=self.scales[members],
            u=self.u[members],
            root=self.root[members],
        )

    def columns_at(self, t: np.ndarray) -> np.ndarray:
        """What each u multiplies in g − `target.level`, of shape `(members, width, len(t))`."""
        genes = self.target.pool.evaluate_genes(self.states.genes, t)
        waves = self.target.waves(t)[self.states.length]
        constant = np.ones_like(genes[:, :1])
        return np.hstack([genes, constant, waves]) * self.scales[..., None]

    def mean_at(self, t: np.ndarray) -> np.ndarray:
        """The mean of g over some of the members, of shape `(len(t),)`."""
        thinned = self.take(np.arange(0, len(self.u), _THINNING))
        curves = thinned.u[:, None] @ thinned.columns_at(t)
        return np.asarray(self.target.level + np.mean(curves, axis=0)[0])


def solve_members(target: Target, visited: State, sweeps: int) -> Sample:
    """Take members evenly from the chains, and solve for the coefficients of each.

    Args:
        target: the posterior that was sampled. Its size says how many members to take.
        visited: the chains' states, on axes `(sweeps, chains)`.
        sweeps: how many each chain has made in all, for the record.

    Returns:
        The members, with the mixing of the chains measured on them.
    """
    count = target.size.members
    last_sweep = len(visited.roughness_limit) - 1
    kept_sweeps = np.linspace(0, last_sweep, count // CHAINS).round().astype(int)
    kept = visited.select(kept_sweeps)
    states = State(*(field.reshape(count, *field.shape[2:]) for field in kept))

    t = np.r_[_PROBES - _HALF_STEP, _PROBES + _HALF_STEP]
    genes = target.pool.evaluate_genes(states.genes, t)
    solution = _solve_states(target.problem, states, target.process.scales, genes, target.waves(t))
    scales, u, root, chi2, probe_means, probe_variances = jax.device_get(solution)

    by_chain = (len(kept_sweeps), CHAINS, -1)
    mixing = measure_mixing(probe_means.reshape(by_chain), probe_variances.reshape(by_chain))
    return Sample(target, states, scales, u, root, float(chi2 + target.floor), mixing, sweeps)


@quick_jit
def _solve_states(
    problem: Problem, states: State, wave_scales: Array, genes: Array, waves: Array
) -> tuple[Array, ...]:
    """Each state's Gaussian, the χ² of their mean, and each state's Gaussians at the probes.

    `genes` has shape `(members, slots, points)` and `waves` has `(lengths, waves, points)`. The
    points lie just below each probe, and then just above each.
    """

    def solve_state(state: State, genes: Array) -> tuple[Array, ...]:
        u, root, fitted = evidence.solve_coefficients(problem, state, jnp.ones(()), problem.y)
        process_scales = wave_scales[state.length] * problem.prior.scales[state.process_level]
        scales = jnp.append(evidence.column_scales(problem.prior, state), process_scales)
        # What is absent keeps its prior, as the identity, which a file can compress.
        present = scales > 0
        root = jnp.where(present[:, None] & present[None], root, jnp.eye(len(root)))

        values = jnp.vstack([genes, jnp.ones_like(genes[0]), waves[state.length]])
        below, above = jnp.split(scales[:, None] * values, 2, axis=1)
        # The curve and its slope, but for factors that do not change R-hat.
        probes = jnp.hstack([above + below, above - below])
        present_u = u * present
        probe_means = u @ probes
        probe_variances = jnp.sum((root.T @ probes) ** 2, axis=0)
        return scales, present_u, root, fitted, probe_means, probe_variances

    with jax.default_matmul_precision("highest"):
        scales, u, root, fitted, means, variances = jax.vmap(solve_state)(states, genes)
    chi2 = jnp.sum((problem.y - fitted.mean(axis=0)) ** 2)
    return scales, u, root, chi2, means, variances
