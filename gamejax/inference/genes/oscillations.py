"""Genes for oscillations, placed where the periodogram points.

The family is exp(q u) sin(k u + φ + c u²), with u = t − ½. Its prior is continuous: k is
log-uniform, φ is uniform, and c and q are each either 0 or uniform. The likelihood of a frequency
is far too narrow for a fixed lattice, so the genes are importance samples of that prior. They are
drawn from Student's distributions about the oscillations that the data show, and each has the
prior mass

    prior density / (number of genes × proposal density).

The data therefore set where the prior is resolved, and not how much of it lies there.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.families import MOST_PARAMETERS

LOWEST_FREQUENCY = 3 * math.pi
LARGEST_CHIRP = 160.0
LARGEST_GROWTH = 10.0

# The prior probability that a slot holds an oscillation, and that one has a chirp or growth.
_SHARE = 0.05
_CHANCE_OF_CHIRP = 0.2
_CHANCE_OF_GROWTH = 0.3
# The range of each of k, φ, c and q. That of k is in its logarithm.
_RANGES = np.array([5.0, math.pi, 2 * LARGEST_CHIRP, 2 * LARGEST_GROWTH])
# A form whose χ² lies this far above the best gets no genes.
_EXCLUDED = 30.0
# Heavy tails serve the chains while the likelihood is still tempered.
_DEGREES_OF_FREEDOM = 3
_WIDENING = 1.3
# The widest that a proposal gets in k, φ, c and q, where the data hardly fix them.
_WIDEST = np.array([4.0, 0.5, 20.0, 4.0])
# The multiples of an established frequency that get genes, how many each, and its prior mass.
_HARMONICS = range(2, 7)
_GENES_PER_HARMONIC = 64
_SHARE_OF_A_HARMONIC = 0.02


class Oscillation(NamedTuple):
    """The best (k, φ, c, q) of exp(q u) sin(k u + φ + c u²), and their 4 × 4 precision matrix."""

    parameters: np.ndarray
    precision: np.ndarray


class OscillationGenes(NamedTuple):
    """Importance samples of the oscillations' prior.

    Attributes:
        parameters: (k, φ, c, q), shape `(genes, 4)`.
        prior: each gene's prior mass, shape `(genes,)`.
    """

    parameters: np.ndarray
    prior: np.ndarray

    @property
    def rms(self) -> np.ndarray:
        """That of each formula over 0 ≤ t ≤ 1, where the mean of exp(2 q u) is sinh(q)/q."""
        growth = np.clip(np.abs(self.parameters[:, 3]), 1e-9, LARGEST_GROWTH)
        return np.asarray(np.sqrt(np.sinh(growth) / growth / 2))


class _Proposal(NamedTuple):
    """Student's distribution over the parameters that are `free`. The others are 0.

    `root` is the upper Cholesky factor of its precision.
    """

    free: tuple[bool, ...]
    centre: np.ndarray
    root: np.ndarray

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        normals = generator.standard_normal((len(self.centre), count))
        spreads = np.sqrt(_DEGREES_OF_FREEDOM / generator.chisquare(_DEGREES_OF_FREEDOM, count))
        parameters = np.zeros((count, MOST_PARAMETERS))
        parameters[:, self.free] = self.centre + np.linalg.solve(self.root, normals * spreads).T
        return parameters

    def density(self, parameters: np.ndarray) -> np.ndarray:
        offsets = parameters[:, self.free] - self.centre
        squares = np.sum((offsets @ self.root.T) ** 2, axis=1)
        power = (_DEGREES_OF_FREEDOM + len(self.centre)) / 2
        normalisation = math.gamma(power) / math.gamma(_DEGREES_OF_FREEDOM / 2)
        normalisation /= (_DEGREES_OF_FREEDOM * math.pi) ** (len(self.centre) / 2)
        normalisation *= np.prod(self.root.diagonal())
        density = normalisation * (1 + squares / _DEGREES_OF_FREEDOM) ** -power
        # φ and φ + π give one gene, so only half a turn about the centre counts.
        return np.where(np.abs(offsets[:, 1]) < math.pi / 2, density, 0)


def draw_oscillation_genes(oscillations: list[Oscillation], count: int) -> OscillationGenes:
    """Draw genes about some oscillations, always the same for the same data.

    Args:
        oscillations: what the periodogram found.
        count: how many genes to draw in all.

    Returns:
        The genes. One that falls outside the prior has no mass, and parameters of 0.
    """
    generator = np.random.default_rng(0)
    proposals = []
    for oscillation in oscillations:
        proposals += _build_proposals(oscillation)
    counts = [len(part) for part in np.array_split(np.arange(count), len(proposals))]
    parameters = []
    masses = []
    for proposal, draw_count in zip(proposals, counts, strict=True):
        draws = proposal.draw(draw_count, generator)
        # Proposals of one form may overlap, so they count as one mixture.
        genes_per_volume = sum(
            other_count * other.density(draws)
            for other, other_count in zip(proposals, counts, strict=True)
            if other.free == proposal.free
        )
        in_support = proposal.density(draws) > 0
        prior_density = _prior_density(draws, proposal.free)
        mass = np.zeros(draw_count)
        np.divide(prior_density, genes_per_volume, out=mass, where=in_support)
        parameters.append(np.where(mass[:, None] > 0, draws, 0))
        masses.append(mass)
    return OscillationGenes(np.concatenate(parameters), np.concatenate(masses))


def draw_harmonic_genes(fundamental: Oscillation, highest_frequency: float) -> OscillationGenes:
    """Draw genes from the prior of the harmonics of an oscillation, with any phase.

    A cycle that is not a sine has harmonics too weak for a search to find, which still matter to
    its slope. Their frequencies are known in advance, so each has a large prior of its own.
    """
    generator = np.random.default_rng(1)
    simplest_form = _build_proposals(fundamental)[0]
    multiples = [n for n in _HARMONICS if n * fundamental.parameters[0] < highest_frequency]
    multiple = np.repeat(multiples, _GENES_PER_HARMONIC)
    parameters = simplest_form.draw(len(multiple), generator)
    parameters[:, 0] *= multiple
    parameters[:, 1] = generator.uniform(0, math.pi, len(multiple))
    parameters[:, 2] *= multiple
    parameters[:, 3] = np.clip(parameters[:, 3], -LARGEST_GROWTH, LARGEST_GROWTH)
    prior = np.full(len(multiple), _SHARE_OF_A_HARMONIC / _GENES_PER_HARMONIC)
    return OscillationGenes(parameters, prior)


def _build_proposals(oscillation: Oscillation) -> list[_Proposal]:
    """Laplace's approximation with and without a chirp and growth, where the data allow each."""
    precision = oscillation.precision + np.diag(_WIDEST**-2)
    proposals = []
    for chirped, growing in itertools.product([False, True], repeat=2):
        free = (True, True, chirped, growing)
        is_free = list(free)
        free_precision = precision[np.ix_(free, free)]
        # The fixed parameters move to 0, and the free ones to their conditional mean.
        shift = np.where(free, 0, -oscillation.parameters)
        shift[is_free] = -np.linalg.solve(free_precision, (precision @ shift)[is_free])
        rise_in_chi2 = shift @ precision @ shift
        if rise_in_chi2 < _EXCLUDED:
            centre = (oscillation.parameters + shift)[is_free]
            root = np.linalg.cholesky(free_precision).T / _WIDENING
            proposals.append(_Proposal(free, centre, root))
    return proposals


def _prior_density(parameters: np.ndarray, free: tuple[bool, ...]) -> np.ndarray:
    frequency, _, chirp, growth = parameters.T
    _, _, chirped, growing = free
    chance = _SHARE
    chance *= _CHANCE_OF_CHIRP if chirped else 1 - _CHANCE_OF_CHIRP
    chance *= _CHANCE_OF_GROWTH if growing else 1 - _CHANCE_OF_GROWTH
    inside = frequency >= LOWEST_FREQUENCY
    inside &= np.abs(chirp) <= LARGEST_CHIRP
    inside &= np.abs(growth) <= LARGEST_GROWTH
    density = chance / np.prod(_RANGES[list(free)]) / np.maximum(frequency, LOWEST_FREQUENCY)
    return np.where(inside, density, 0)
