"""A model's genes as a linear problem: the Gaussian likelihood that stands in for the exact one.

Each group of curves has a few whitened rows, with

    χ² = |y − Σ_c design_c @ g_c|²,

where g_c is the sum of the genes and the Gaussian process term of curve c, at its nodes.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.families import check_genes
from gamejax.inference.genes.gaussian_process import FourierProcess, get_process
from gamejax.inference.genes.pool import Pool, build_pool
from gamejax.inference.genes.priors import Amplitudes, tabulate_prior
from gamejax.inference.genes.state import PriorTables
from gamejax.inference.linear.reduction import Rows, evaluate_pool_in_rows, sample_gene_values
from gamejax.inference.linear.target import PRECISE_SIGNAL, SIZES, Size, decompose_process
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.mcmc.coupled import CoupledChains
from gamejax.inference.mcmc.evidence import Problem
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record

# Two curves are independent if no cosine between their columns exceeds this.
_LEAST_COUPLING = 1e-6
# Rows come in powers of two from here up, so that models share their compilations.
_FEWEST_ROWS = 32
# A direction is dropped if the largest gene that the prior allows hardly shows in it.
_LEAST_SIGNAL = 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class GenePrior:
    """The prior of one curve's genes and Gaussian process term.

    Attributes:
        curve: the curve's prior, with its `error` given.
        size: how large a model the chains sample.
    """

    curve: CurvePrior
    size: Size

    @property
    def pool(self) -> Pool:
        return build_pool(self.curve.genes)

    @property
    def process(self) -> FourierProcess:
        return get_process(self.size.pairs)

    @functools.cached_property
    def tables(self) -> PriorTables:
        assert self.curve.error is not None
        amplitudes = Amplitudes(self.curve.level, self.curve.spread, self.curve.error)
        tables = tabulate_prior(
            self.pool, self.process, amplitudes, self.curve.least_roughness_limit
        )
        # The constant is integrated out before the chains see the rows.
        return tables._replace(fixed_scales=np.zeros(1))

    @functools.cached_property
    def waves(self) -> np.ndarray:
        """The process of scale 1 at the nodes, of shape `(lengths, waves, nodes)`."""
        return np.asarray(self.process.scales[..., None] * self.process.waves(self.curve.nodes))

    @functools.cached_property
    def typical_curves(self) -> np.ndarray:
        """Some large genes at the nodes, of shape `(curves, nodes)`."""
        return np.asarray(
            self.tables.scales.max() * sample_gene_values(self.pool, self.curve.nodes)
        )

    def build_problem(self, design: np.ndarray, y: np.ndarray) -> Problem:
        """What the chains of this curve see. `design` has shape `(rows, nodes)`."""
        rows = Rows(self.curve.nodes, design, y, 0.0, len(y))
        return Problem(
            rows=evaluate_pool_in_rows(self.pool, rows),
            fixed=np.zeros((1, len(y))),
            process=decompose_process(self.process, rows),
            y=y,
            prior=self.tables,
            strides=self.pool.strides,
            precise=self.is_precise(design),
        )

    def is_precise(self, design: np.ndarray) -> bool:
        """Whether the rows are so precise that products of columns would be lost in rounding."""
        largest_signal = np.linalg.norm(self.typical_curves @ design.T, axis=1).max()
        return bool(largest_signal > PRECISE_SIGNAL)


class Surrogate(NamedTuple):
    """The rows of all groups, one group after another.

    Attributes:
        priors: one for each curve.
        groups: the indices of each group's curves.
        designs: for each curve, shape `(rows of its group, nodes)`.
        ys: for each group, shape `(rows,)`.
    """

    priors: tuple[GenePrior, ...]
    groups: tuple[tuple[int, ...], ...]
    designs: tuple[np.ndarray, ...]
    ys: tuple[np.ndarray, ...]

    def build_problems(self) -> list[Problem]:
        """One for each curve. It needs float64."""
        y_of_curve = {
            curve: y for group, y in zip(self.groups, self.ys, strict=True) for curve in group
        }
        return [
            prior.build_problem(self.designs[curve], y_of_curve[curve])
            for curve, prior in enumerate(self.priors)
        ]

    def record(self) -> Record:
        curves = [
            {
                "genes": prior.curve.genes,
                "size": [size.slots for size in SIZES].index(prior.size.slots),
            }
            for prior in self.priors
        ]
        arrays = {f"y.{index}": y for index, y in enumerate(self.ys)}
        for index, prior in enumerate(self.priors):
            curve = prior.curve
            arrays[f"nodes.{index}"] = curve.nodes
            arrays[f"design.{index}"] = self.designs[index]
            arrays[f"scales.{index}"] = np.array(
                [curve.spread, curve.error, curve.least_roughness_limit]
            )
        header = {"surrogate": {"curves": curves, "groups": self.groups}}
        return Record(header, arrays).under("surrogate")


def load_surrogate(header: Header, arrays: Arrays) -> Surrogate:
    """The surrogate that `header` and `arrays` hold, trusting neither."""
    curves = header["surrogate"]["curves"]
    groups = tuple(tuple(group) for group in header["surrogate"]["groups"])
    listed = sorted(curve for group in groups for curve in group)
    if listed != list(range(len(curves))) or not all(groups):
        raise InputError("it is corrupt: its groups do not list each curve once")
    ys = tuple(arrays.take(f"surrogate.y.{index}", None) for index in range(len(groups)))
    rows = {curve: len(y) for group, y in zip(groups, ys, strict=True) for curve in group}

    priors = []
    designs = []
    for index, curve in enumerate(curves):
        nodes = arrays.take(f"surrogate.nodes.{index}", None)
        spread, error, least_limit = arrays.size(f"surrogate.scales.{index}", 3)
        if not (spread > 0 and error > 0 and curve["size"] in range(len(SIZES))):
            raise InputError("it is corrupt: the prior of a curve has no scale or no size")
        genes = check_genes(curve["genes"])
        prior = CurvePrior(
            nodes, spread, genes=genes, error=error, least_roughness_limit=least_limit
        )
        priors.append(GenePrior(prior, SIZES[curve["size"]]))
        designs.append(arrays.take(f"surrogate.design.{index}", rows[index], len(nodes)))
    return Surrogate(tuple(priors), groups, tuple(designs), ys)


def start_chains(surrogate: Surrogate, seed: int, run_blocks: BlockRunner) -> CoupledChains:
    """Empty chains on a surrogate that has at least one curve. It needs float64."""
    slots = [prior.size.slots for prior in surrogate.priors]
    return CoupledChains(surrogate.build_problems(), surrogate.groups, slots, seed, run_blocks)


def reduce_to_surrogate(
    priors: Sequence[GenePrior],
    designs: Sequence[np.ndarray],
    y: np.ndarray,
    earlier: Surrogate | None = None,
) -> tuple[Surrogate, np.ndarray]:
    """Group the curves, and project the rows on the directions in which their genes differ most.

    Args:
        priors: one for each curve.
        designs: for each curve, shape `(rows, nodes)`.
        y: shape `(rows,)`.
        earlier: a surrogate of the same model, whose numbers of rows are kept.

    Returns:
        The surrogate, and the directions of all its rows, of shape `(its rows, rows)`.
    """
    typical = [
        prior.typical_curves @ design.T for prior, design in zip(priors, designs, strict=True)
    ]
    groups = _find_groups(designs)
    reduced_designs: dict[int, np.ndarray] = {}
    all_directions = []
    for index, group in enumerate(groups):
        vectors = np.vstack([typical[curve] for curve in group])
        _, strengths, directions = np.linalg.svd(np.linalg.qr(vectors, "r"), full_matrices=False)
        if earlier is not None and earlier.groups == groups:
            count = len(earlier.ys[index])
        else:
            most = sum(priors[curve].size.rows for curve in group)
            count = _choose_row_count(strengths, most)
        directions = directions[:count] * (
            strengths[:count, None] > 1e-12 * strengths.max(initial=0)
        )
        directions = np.pad(directions, ((0, count - len(directions)), (0, 0)))
        all_directions.append(directions)
        reduced_designs |= {curve: directions @ designs[curve] for curve in group}

    surrogate = Surrogate(
        priors=tuple(priors),
        groups=groups,
        designs=tuple(reduced_designs[curve] for curve in range(len(priors))),
        ys=tuple(directions @ y for directions in all_directions),
    )
    return surrogate, np.vstack([np.empty((0, len(y))), *all_directions])


def _find_groups(designs: Sequence[np.ndarray]) -> tuple[tuple[int, ...], ...]:
    """The sets of curves that are joined by rows in common."""
    from scipy.sparse.csgraph import connected_components

    def are_coupled(first: np.ndarray, second: np.ndarray) -> bool:
        scale = np.linalg.norm(first) * np.linalg.norm(second)
        return bool(np.linalg.norm(first.T @ second) > _LEAST_COUPLING * scale)

    if not designs:
        return ()
    coupled = np.array([[are_coupled(first, second) for second in designs] for first in designs])
    count, labels = connected_components(coupled)
    return tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in range(count))


def _choose_row_count(strengths: np.ndarray, most: int) -> int:
    needed = np.count_nonzero(strengths > _LEAST_SIGNAL)
    count = _FEWEST_ROWS
    while count < needed and 2 * count <= most:
        count *= 2
    return count
