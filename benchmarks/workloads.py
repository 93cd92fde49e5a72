"""What `speed.py` and `wait.py` time, each in a process of its own. Prints its findings as JSON."""

import dataclasses
import importlib.util
import json
import re
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gamejax as gj

TARGET_CHI2 = 11.40


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    import jax

    start = time.perf_counter()
    jax.block_until_ready(work(*arguments))
    return time.perf_counter() - start


def preset(precision: str) -> dict[str, Any]:
    start = time.perf_counter()
    data, reconstruct = gj.datasets.cosmic_chronometers(), gj.reconstruct
    setup = dataclasses.replace(gj.presets.HUBBLE, precision=precision)
    fits = []

    def whole(seed: int) -> gj.Band:
        fits.append(reconstruct(data, setup, seed))
        return fits[-1].band(data.x)

    first, cold = seconds(whole, 0), time.perf_counter() - start
    second = np.median([seconds(whole, seed) for seed in range(1, 5)])

    import jax

    from gamejax.execution.resources import Resources, default_workers
    from gamejax.search.search import search

    with jax.enable_x64(True):
        searching = np.median(
            [seconds(search, fits[0].likelihood, setup, s, Resources()) for s in range(5)]
        )
    resampling = np.median([seconds(fit.resample) for fit in fits[:3]])
    reached = (
        np.argmax(np.median(np.vstack([fit.history for fit in fits]), axis=0) <= TARGET_CHI2) + 1
    )
    cores = default_workers()
    return {
        "first": first,
        "cold": cold,
        "second": second,
        "search": searching,
        "cores": cores,
        "resampled": second + resampling,
        "medians": [round(float(np.median(fit.chi2)), 2) for fit in fits],
        "to_target": cores * searching / setup.runs * reached / setup.generations,
    }


def evaluation() -> dict[str, float]:
    import jax
    import sympy

    jax.config.update("jax_enable_x64", True)
    fit = gj.reconstruct(gj.datasets.cosmic_chronometers(), gj.presets.HUBBLE)
    x, symbol, expressions = np.linspace(0, 2, 10**5), sympy.Symbol("x"), fit.expressions
    functions = [
        [sympy.lambdify(symbol, e.diff(symbol, order)) for e in expressions] for order in range(3)
    ]
    ways = {
        "lambdify": lambda x, order: [function(x) for function in functions[order]],
        "average": fit,
        "members": fit.members,
        "lower": gj.lower(expressions),
        "writing alone": jax.jit(lambda x, order: fit.weights[:, None] * x),
    }
    # The first of the four passes compiles.
    return {
        name: np.median([sum(seconds(way, x, order) for order in range(3)) for _ in range(4)][1:])
        for name, way in ways.items()
    }


def operon() -> dict[str, Any]:
    """Operon on one thread, with our population, and our 4 genes' worth of nodes at most."""
    if importlib.util.find_spec("pyoperon") is None:
        return {}
    from pyoperon.sklearn import SymbolicRegressor

    data = gj.datasets.cosmic_chronometers()

    # Operon takes no weights, so to aim it at χ² each row is repeated in proportion to 1/σ².
    weighted = np.repeat(np.arange(len(data)), np.ceil((40 / data.sigma) ** 2).astype(int))

    def run(
        generations: int, seed: int, iterations: int, rows: Any = weighted
    ) -> tuple[float, float, float]:
        model = SymbolicRegressor(
            allowed_symbols="add,sub,mul,div,exp,constant,variable",
            population_size=100,
            pool_size=100,
            generations=generations,
            max_evaluations=10**9,
            max_length=30,
            objectives=["mse"],
            optimizer_iterations=iterations,
            n_threads=1,
            random_state=seed,
            epsilon=0,
        )
        start = time.perf_counter()
        model.fit(data.x[rows, None].copy(), data.y[rows].copy())
        took = time.perf_counter() - start
        chi2 = np.sum(((model.predict(data.x[:, None].copy()) - data.y) / data.sigma) ** 2)
        return took, model.stats_["evaluation_count"] / took, chi2

    to_target = {}
    for label, iterations in {"plain": 0, "with local optimisation": 5}.items():
        for generations in (1, 2, 3, 5, 10, 20, 30, 50, 100, 300):
            took, _, chi2 = np.median(
                [run(generations, seed, iterations) for seed in range(9)], axis=0
            )
            if chi2 <= TARGET_CHI2:
                to_target[label] = round(took, 4)
                break
    return {
        "rate": np.median([run(900, seed, 0, slice(None))[1] for seed in range(5)]),
        "to_target": to_target,
    }


def scaled(sizes: dict[str, int]) -> dict[str, float]:
    data = gj.mocks.hubble(z=np.linspace(0, 2, sizes.pop("points", 33)))
    setup = dataclasses.replace(gj.presets.HUBBLE, **sizes)
    gj.reconstruct(data, dataclasses.replace(setup, generations=50))
    return {"seconds": seconds(gj.reconstruct, data, setup, 1)}


def inferred(engine: str, case: str) -> dict[str, float]:
    """Two mocks of 33 points, or that with ten times the points, genes, chains or mocks."""
    _enlarge(case)
    z = np.linspace(0.05, 2, 330 if case == "points" else 33)
    mocks = [gj.mocks.hubble(z=z, seed=seed) for seed in range(21 if case == "mocks" else 3)]
    fit = gj.infer if engine == "infer" else gj.cosmology.infer_jointly
    fit(mocks.pop())
    return {"seconds": seconds(lambda: [fit(data).seed for data in mocks])}


def _enlarge(case: str) -> None:
    """No argument sets the number of chains or the default pool, so they are set before use."""
    if case == "genes":
        from gamejax.inference.genes import families
        from gamejax.support import limits

        limits.LATTICE *= 10
        steps = re.compile(r"(uniform\([^,]+, [^,]+, \d+)")
        families.GENES = tuple(steps.sub(r"\g<1>0", line, count=1) for line in families.GENES)
    if case == "chains":
        from gamejax.inference.mcmc import chains

        chains.CHAINS_PER_BLOCK *= 10
        chains.CHAINS *= 10
        from gamejax.cosmology.fits import inference as joint_fits
        from gamejax.inference.linear import target

        # As many members as before, or as near as the chains divide.
        target.SIZES = tuple(size._replace(members=960) for size in target.SIZES)
        effort = joint_fits.EFFORT
        joint_fits.EFFORT = effort._replace(size=effort.size._replace(members=1920))
        sys.modules["gamejax.inference.linear.sampling"].SIZES = target.SIZES


def joint() -> dict[str, Any]:
    data = gj.datasets.cosmic_chronometers(), gj.datasets.pantheon_plus(), gj.datasets.desi_bao()
    gj.cosmology.reconstruct_jointly(
        *data, setup=dataclasses.replace(gj.presets.HUBBLE, generations=300)
    )
    return {"seconds": seconds(gj.cosmology.reconstruct_jointly, *data)}


def pantheon() -> dict[str, float]:
    gj.datasets.pantheon_plus()
    return {"seconds": seconds(gj.datasets.pantheon_plus)}


def table(rows: int) -> dict[str, float]:
    np.savetxt(
        "table.csv",
        np.random.default_rng(0).uniform(1, 2, (rows, 3)),
        "%.10g",
        ",",
        header="x,y,sigma",
    )
    return {"seconds": seconds(gj.read_table, "table.csv")}


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    workloads = [
        preset,
        evaluation,
        operon,
        scaled,
        inferred,
        joint,
        pantheon,
        table,
    ]
    print(json.dumps({work.__name__: work for work in workloads}[name](*arguments)))
