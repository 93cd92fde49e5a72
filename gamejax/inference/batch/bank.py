"""A finished bank of a curve that is measured directly, with the sets that it serves."""

import dataclasses

import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, with_values
from gamejax.execution.resources import Resources
from gamejax.inference.batch.bands import Table, summarise_sets
from gamejax.inference.batch.gaussians import (
    Gaussians,
    find_directions,
    solve_gaussians,
)
from gamejax.inference.batch.growth import Service
from gamejax.inference.batch.members import KEPT
from gamejax.inference.batch.result import Bank
from gamejax.inference.batch.sets import Sets
from gamejax.inference.dispatch import running_blocks
from gamejax.inference.genes.families import check_genes, distinct_families
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.mixture import linearise_members
from gamejax.inference.posterior.posterior import Posterior
from gamejax.inference.posterior.records import (
    build_sums_of_target,
    load_posterior,
    load_sums_of_families,
    record_members,
)
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.support.compiling import quick_jit
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.chunks import evaluate_in_chunks

# Points are taken so many at a time, and padded to a multiple of the second.
_POINTS_AT_ONCE = 64
_POINT_STEP = 8
_METHOD_ARRAYS = ("sweeps", "mixing", "trace")


def record_bank(service: Service, sets: Sets) -> Record:
    """All that a `DirectBank` holds, but for its method and its data."""
    target = sets.target
    verdicts = service.verdicts
    scales = service.scales
    sums = build_sums_of_target(target, service.states, np.zeros_like(scales))
    arrays = {
        "scales": scales,
        "points": target.rows.points,
        "design": target.rows.design,
        "sets": verdicts.sets,
        "rows": sets.rows[verdicts.sets],
        "levels": sets.levels[verdicts.sets],
        "effective_size": verdicts.effective_size,
        "kept": verdicts.kept,
        "chi2": verdicts.chi2,
    }
    return sums.record().under("members") | Record(arrays=arrays)


class DirectBank(Bank):
    """The bank that `header` and `arrays` hold, of sets that share the x and errors of `data`.

    It keeps the members' formulas, which are small, and solves for their coefficients when asked.
    """

    def __init__(self, header: Header, arrays: Arrays, data: Dataset) -> None:
        families = distinct_families(check_genes(header["genes"]))
        sums = load_sums_of_families(header, arrays, families, header["ansatz"])
        self._sums = dataclasses.replace(sums, level=np.zeros(len(sums)))
        self._scales = arrays.size("scales", *sums.coefficients.shape)
        self._points = arrays.take("points", None)
        self._design = arrays.take("design", None, len(self._points))
        self._data = data
        quantity = direct_likelihood([data]).quantity
        self.quantity = dataclasses.replace(quantity, positive_x=sums.transform.log_x)
        self._method = Record(header, {name: arrays[name] for name in _METHOD_ARRAYS})

        self.sets = arrays.size("sets", None).astype(int)
        count = len(self.sets)
        self.effective_size = arrays.size("effective_size", count)
        self.chi2 = arrays.size("chi2", count)
        self._rows = arrays.take("rows", count, len(self._design))
        self._mean_rows = self._rows.mean(axis=0)
        self._levels = arrays.take("levels", count)
        self._kept = arrays.size("kept", count, KEPT).astype(np.uint16)

    def build_posterior(self, place: int, y: np.ndarray) -> Posterior:
        members = self._kept[place]
        gaussians = self._solve(members)
        scales = self._scales[members]
        sums = dataclasses.replace(
            self._sums.take(members),
            coefficients=scales * gaussians.solve(self._rows[place]),
            level=np.full(KEPT, self._levels[place]),
        )
        r_hat, _ = np.asarray(self._method.arrays["mixing"])
        mixing = Record(arrays={"mixing": np.array([r_hat, min(self.effective_size[place], KEPT)])})
        seed = self._method.header["seed"]
        assert isinstance(seed, int)
        record = self._method | mixing | record_members(sums, scales, gaussians.root, seed)
        arrays = Arrays({name: np.asarray(array, float) for name, array in record.arrays.items()})
        likelihood = direct_likelihood([with_values(self._data, y)])
        return load_posterior(dict(record.header), arrays, likelihood)

    def summarise(
        self, x: np.ndarray, order: int, levels: tuple[float, ...], resources: Resources
    ) -> np.ndarray:
        with running_blocks(resources) as run_blocks:
            gaussians = self._solve_all(run_blocks)
            directions = np.empty((len(self._design), 0))
            if len(self.sets) > 1:
                hats = [block.sum_hat_matrices() / KEPT for block in gaussians]
                directions = find_directions(np.mean(hats, axis=0))
            z = (self._rows - self._mean_rows) @ directions
            exponentiate = self._sums.transform.log_y
            parts = []
            for start in range(0, len(x), _POINTS_AT_ONCE):
                points = x[start : start + _POINTS_AT_ONCE]
                padded = np.pad(points, (0, -len(points) % _POINT_STEP), mode="edge")
                table, of_level = self._tabulate(gaussians, directions, padded, order, run_blocks)
                summary = summarise_sets(table, z, self._kept, levels, exponentiate, run_blocks)
                summary += (self._levels - self._levels[0])[:, None] * of_level
                parts.append(summary[..., : len(points)])
        return np.concatenate(parts, axis=-1)

    def _solve_all(self, run_blocks: BlockRunner) -> list[Gaussians]:
        """The Gaussians of each block of members."""
        blocks = self._split_members()
        # The first block compiles the programs, which threads would otherwise each do.
        first = self._solve(blocks[0])
        others = run_blocks(lambda block: self._solve(blocks[block]), range(1, len(blocks)))
        return [first, *others]

    def _split_members(self) -> list[np.ndarray]:
        """The indices of the members in blocks of `KEPT`, so that one compilation serves all."""
        count = len(self._scales)
        return list(np.minimum(np.arange(count + -count % KEPT), count - 1).reshape(-1, KEPT))

    def _solve(self, members: np.ndarray) -> Gaussians:
        sums = self._sums.take(members)
        # With t for their variable, and no transform, the members give their columns of g.
        plain = dataclasses.replace(
            sums, transform=Transform(), axis=np.tile([0.0, 1.0], (len(sums), 1))
        )
        with in_float64():
            _, columns = evaluate_in_chunks(_read_columns, plain, self._points, order=0)
        return solve_gaussians(self._scales[members, :, None] * (columns @ self._design.T))

    def _tabulate(
        self,
        gaussians: list[Gaussians],
        directions: np.ndarray,
        x: np.ndarray,
        order: int,
        run_blocks: BlockRunner,
    ) -> tuple[Table, np.ndarray]:
        """The table at `x` for the mean rows and the first level, and how a level moves it."""
        blocks = self._split_members()
        orders = range(order + 1) if self._sums.transform.log_y else [order]
        constant = self._sums.family.shape[1]

        shape = (len(orders), len(blocks) * KEPT)
        table = Table(
            means=np.empty((*shape, len(x))),
            gains=np.empty((*shape, directions.shape[1], len(x))),
            covariances=np.empty((len(orders), *shape, len(x))),
        )

        def fill_block(block: int) -> np.ndarray:
            members = blocks[block]
            sums = self._sums.take(members)
            with in_float64():
                readings = [evaluate_in_chunks(_read_columns, sums, x, order=n) for n in orders]
            base, columns = (np.array(field) for field in zip(*readings, strict=True))
            root, factor = gaussians[block]
            changes = root.mT @ (self._scales[members, :, None] * columns)
            fitted = ((factor @ self._mean_rows)[:, None] @ changes)[:, :, 0]

            rows = slice(block * KEPT, (block + 1) * KEPT)
            table.means[:, rows] = base + self._levels[0] * columns[:, :, constant] + fitted
            table.gains[:, rows] = (factor @ directions).mT @ changes
            table.covariances[:, :, rows] = np.einsum("amwp,bmwp->abmp", changes, changes)
            return np.array(columns[0, 0, constant])

        of_level = fill_block(0)
        run_blocks(fill_block, range(1, len(blocks)))
        return table, of_level


@quick_jit
def _read_columns(sums: GeneSums, x: Array, *, order: int) -> tuple[Array, Array]:
    """That derivative of each member `(n, m)`, and its change with each coefficient.

    They are of f, which an ansatz keeps linear in the coefficients; or of g, if f = exp(g).
    """
    return linearise_members(sums, x, order, of_g=sums.transform.log_y)
