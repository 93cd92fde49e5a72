"""The posterior q of the linearised model: a mixture with one Gaussian for each member.

A *member* holds one state of the chains for each curve. A draw is a member and standard normals ε:
first one for each latent, then one for each coefficient. Coefficients u are in units of their
prior's σ, and run through the groups, their curves, and each curve's slots and waves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.state import State
from gamejax.inference.linear.surrogate import GenePrior
from gamejax.inference.mcmc.chains import CHAINS
from gamejax.inference.mcmc.convergence import PROBES, Mixing, measure_mixing
from gamejax.inference.mcmc.evidence import PARAMETERS_PER_GENE
from gamejax.inference.nonlinear.linearisation import Linearisation


class CurveMembers(NamedTuple):
    """What one curve's coefficients multiply, in each member.

    Attributes:
        prior: that of the curve's genes.
        states: with the members on the first axis.
        genes: at the nodes and scaled by their σ, shape `(members, slots, nodes)`.
        columns: where the curve's coefficients lie in u.
    """

    prior: GenePrior
    states: State
    genes: np.ndarray
    columns: slice

    def sum_at_nodes(self, members: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The genes and the process of each draw, of shape `(draws, nodes)`."""
        gene_u, wave_u = np.split(u[:, self.columns], [self.genes.shape[1]], axis=1)
        values = (gene_u[:, None] @ self.genes[members])[:, 0]
        wave_u = wave_u * self.prior.tables.scales[self.states.process_level[members], None]
        lengths = self.states.length[members]
        for length, waves in enumerate(self.prior.waves):
            has_length = lengths == length
            values[has_length] += wave_u[has_length] @ waves
        return np.asarray(values)

    def project_columns(self, design: np.ndarray) -> np.ndarray:
        """Each column as `design`, `(rows, nodes)`, sees it: `(members, slots + waves, rows)`."""
        count, slots, nodes = self.genes.shape
        genes = (self.genes.reshape(-1, nodes) @ design.T).reshape(count, slots, -1)
        scales = self.prior.tables.scales[self.states.process_level]
        waves = scales[:, None, None] * (self.prior.waves @ design.T)[self.states.length]
        return np.hstack([genes, waves])


class GroupMembers(NamedTuple):
    """The Gaussian of one group's coefficients in each member: u = `mean + root @ ε`.

    Attributes:
        curves: the indices of its curves.
        columns: where its coefficients lie in u.
        mean: shape `(members, width)`.
        root: shape `(members, width, width)`.
        least_chi2: the minimum of |y − design @ genes|² + |u|², shape `(members,)`.
    """

    curves: tuple[int, ...]
    columns: slice
    mean: np.ndarray
    root: np.ndarray
    least_chi2: np.ndarray


class Placement(NamedTuple):
    """Some draws: `latents` `(draws, latents)`, `u` `(draws, width)`, `points` `(draws, point)`."""

    latents: np.ndarray
    u: np.ndarray
    points: np.ndarray


class Proposal:
    """q, from states of the chains.

    Args:
        linearisation: what the chains sampled.
        states: for each curve, with the members on the first axis. The chains take turns on it.

    Attributes:
        least_chi2: that of all groups, shape `(members,)`.
    """

    def __init__(self, linearisation: Linearisation, states: Sequence[State]) -> None:
        self.linearisation = linearisation
        self.latent_count = len(linearisation.latent_y)
        self.member_count = len(states[0].length) if states else 1
        surrogate = linearisation.surrogate

        by_curve: dict[int, CurveMembers] = {}
        self.groups: list[GroupMembers] = []
        self.width = 0
        for group, y in zip(surrogate.groups, surrogate.ys, strict=True):
            start = self.width
            for curve in group:
                by_curve[curve] = _list_members(surrogate.priors[curve], states[curve], self.width)
                self.width = by_curve[curve].columns.stop
            seen = [by_curve[curve].project_columns(surrogate.designs[curve]) for curve in group]
            solution = _solve_members(np.hstack(seen), y)
            self.groups.append(GroupMembers(group, slice(start, self.width), *solution))
        self.curves = [by_curve[curve] for curve in range(len(states))]
        self.least_chi2 = sum((group.least_chi2 for group in self.groups), np.zeros(1))

    @property
    def normal_count(self) -> int:
        """How many ε a draw has."""
        return self.latent_count + self.width

    def place(self, members: np.ndarray, normals: np.ndarray) -> Placement:
        """The draws that `members`, `(draws,)`, and `normals`, `(draws, normal_count)`, fix."""
        linearisation = self.linearisation
        unknowns = linearisation.unknowns
        latent_normals, gene_normals = np.split(normals, [self.latent_count], axis=1)

        u = np.empty_like(gene_normals)
        for group in self.groups:
            scatter = group.root[members] @ gene_normals[:, group.columns, None]
            u[:, group.columns] = group.mean[members] + scatter[..., 0]
        genes = np.zeros((len(members), len(unknowns.centre)))
        for curve, place in zip(self.curves, unknowns.places, strict=True):
            genes[:, place] = curve.sum_at_nodes(members, u)

        latent_y = linearisation.latent_y - genes @ linearisation.coupling.T
        latents = (latent_y + latent_normals) @ linearisation.latent_root.T
        return Placement(latents, u, unknowns.centre + latents @ unknowns.basis + genes)

    def respond_to_data(self, changes: np.ndarray) -> np.ndarray:
        """How far each member's mean moves, in ε, when the data change.

        Args:
            changes: of the y of `linearisation.expansion`, shape `(changes, rows)`.

        Returns:
            The moves, of shape `(members, normal_count, changes)`.
        """
        surrogate = self.linearisation.surrogate
        ends = np.cumsum([self.latent_count, *map(len, surrogate.ys)])
        latent_changes, *group_changes = np.split(changes, ends[:-1], axis=1)
        moves = [np.broadcast_to(latent_changes.T, (self.member_count, *latent_changes.T.shape))]
        for group, change in zip(self.groups, group_changes, strict=True):
            seen = [
                self.curves[curve].project_columns(change @ surrogate.designs[curve])
                for curve in group.curves
            ]
            moves.append(group.root.mT @ np.hstack(seen))
        return np.hstack(moves)

    def measure_mixing(self) -> Mixing:
        """Compare the chains on each curve and its slope."""
        if not self.curves:
            return Mixing(r_hat=1.0, effective_size=np.inf)
        linearisation = self.linearisation
        unknowns = linearisation.unknowns
        probes = np.vstack(
            [_build_probes(place, len(unknowns.centre)) for place in unknowns.places]
        )
        by_latent = probes @ unknowns.basis.T @ linearisation.latent_root
        by_gene = probes - by_latent @ linearisation.coupling

        means = np.zeros((self.member_count, len(probes)))
        variances = means + np.sum(by_latent**2, axis=1)
        for group in self.groups:
            seen = np.hstack(
                [
                    self.curves[curve].project_columns(by_gene[:, unknowns.places[curve]])
                    for curve in group.curves
                ]
            )
            means += (group.mean[:, None] @ seen)[:, 0]
            variances += np.sum((group.root.mT @ seen) ** 2, axis=1)
        by_chain = (-1, CHAINS, len(probes))
        return measure_mixing(means.reshape(by_chain), variances.reshape(by_chain))

    def count_parameters(self) -> float:
        """About how many numbers the data fix: each counts 1 − its variance over its prior's."""
        latent_shares = 1 - np.sum(self.linearisation.latent_root**2, axis=1)
        shares = np.empty(self.width)
        for group in self.groups:
            shares[group.columns] = 1 - np.mean(np.sum(group.root**2, axis=2), axis=0)
        for curve in self.curves:
            shares[curve.columns][: curve.genes.shape[1]] *= PARAMETERS_PER_GENE
        return float(latent_shares.sum() + shares.sum())


def _list_members(prior: GenePrior, states: State, first_column: int) -> CurveMembers:
    # An empty slot's gene does not matter, so all of those share one evaluation.
    genes = np.where(states.levels > 0, states.genes, states.genes[0, 0])
    values = prior.pool.evaluate_genes(genes, prior.curve.nodes)
    scaled = np.asarray(prior.tables.scales)[states.levels][..., None] * values
    width = states.genes.shape[1] + prior.process.size
    return CurveMembers(prior, states, scaled, slice(first_column, first_column + width))


def _solve_members(seen: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, root and least χ² for columns `seen`, of shape `(members, width, rows)`."""
    count, width, rows = seen.shape
    system = np.zeros((count, rows + width, width + 1))
    system[:, :rows, :width] = seen.mT
    system[:, :rows, width] = y
    system[:, rows:, :width] = np.eye(width)
    triangle = np.asarray(np.linalg.qr(system, "r"))
    root = np.linalg.inv(triangle[:, :width, :width])
    mean = (root @ triangle[:, :width, width:])[..., 0]
    return mean, root, triangle[:, width, width] ** 2


def _build_probes(place: slice, point_size: int) -> np.ndarray:
    """Rows that read a curve, and the step to its next node, from a point."""
    nodes = np.linspace(place.start, place.stop - 2, PROBES).round().astype(int)
    identity = np.eye(point_size)
    return np.vstack([identity[nodes], identity[nodes + 1] - identity[nodes]])
