"""The time of a batch, beside scikit-learn's and tinygp's Gaussian processes.

    python benchmarks/batches/speed.py [--sets 10000] [--only gamejax scikit-learn tinygp larger]

Each job runs in a new process with nothing compiled, and gives bands of f and f′ on 50 points.
Imports are not timed. scikit-learn fits 400 sets, and its time is scaled up.
"""

import argparse
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
from cases import DESIGNS, Design, build_design

import gamejax as gj

_SKLEARN_SETS = 400
_STEP = 1e-3


def measure_peak_memory() -> float:
    """In GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def time_gamejax(design: Design, ys: np.ndarray) -> dict[str, float]:
    fit = gj.infer_batch
    start = time.perf_counter()
    batch = fit(design.data, ys)
    fitted = time.perf_counter()
    peak = measure_peak_memory()
    for order in (0, 1):
        batch.band(design.points, order)
    return {
        "seconds": time.perf_counter() - start,
        "of them bands": time.perf_counter() - fitted,
        "peak GB before the bands": peak,
        "own chains": int(batch.has_own_chains.sum()),
    }


def fit_sklearn(design: Design, ys: np.ndarray) -> None:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    data = design.data
    points = np.r_[design.points - _STEP, design.points + _STEP][:, None]
    to_bands = np.kron([[0.5, 0.5], [-0.5 / _STEP, 0.5 / _STEP]], np.eye(len(design.points)))
    kernel = kernels.ConstantKernel(1.0, (1e-3, 1e4)) * kernels.Matern(2.0, (0.05, 100), nu=2.5)
    warnings.simplefilter("ignore")
    for y in ys:
        scale = np.abs(y).mean()
        process = GaussianProcessRegressor(
            kernel, alpha=(data.sigma / scale) ** 2, n_restarts_optimizer=1, random_state=0
        )
        mean, cov = process.fit(data.x[:, None], y / scale).predict(points, return_cov=True)
        assert np.isfinite([to_bands @ mean, np.diag(to_bands @ cov @ to_bands.T)]).all()


def time_sklearn(design: Design, ys: np.ndarray) -> dict[str, float]:
    few = ys[:_SKLEARN_SETS]
    fit_sklearn(design, few[:2])
    start = time.perf_counter()
    fit_sklearn(design, few)
    in_a_loop = time.perf_counter() - start

    cores = len(os.sched_getaffinity(0))
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        pool.map(partial(fit_sklearn, design), np.array_split(few[: 20 * cores], cores))
        start = time.perf_counter()
        pool.map(partial(fit_sklearn, design), np.array_split(few, cores))
        on_all_cores = time.perf_counter() - start
    factor = len(ys) / len(few)
    return {"seconds": factor * on_all_cores, "in one loop": factor * in_a_loop}


def time_tinygp(design: Design, ys: np.ndarray) -> dict[str, float]:
    """Its two hyperparameters take 10 damped Newton steps, under `vmap`."""
    # On more cores, jaxlib's batches of LAPACK calls can deadlock.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax
    import jax.numpy as jnp
    from tinygp import GaussianProcess, kernels

    jax.config.update("jax_enable_x64", True)
    data = design.data
    points = np.r_[design.points - _STEP, design.points + _STEP]
    to_bands = np.kron([[0.5, 0.5], [-0.5 / _STEP, 0.5 / _STEP]], np.eye(len(design.points)))

    def fit(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        def build(logs: jax.Array) -> GaussianProcess:
            kernel = jnp.exp(2 * logs[0]) * kernels.Matern52(jnp.exp(logs[1]))
            return GaussianProcess(kernel, data.x, diag=data.sigma**2)

        def loss(logs: jax.Array) -> jax.Array:
            return -build(logs).log_probability(y)

        def step(_: int, logs: jax.Array) -> jax.Array:
            curvatures, axes = jnp.linalg.eigh(jax.hessian(loss)(logs))
            return logs - axes @ (axes.T @ jax.grad(loss)(logs) / (jnp.abs(curvatures) + 0.5))

        logs = jax.lax.fori_loop(0, 10, step, jnp.log(jnp.array([jnp.abs(y).mean(), 2.0])))
        posterior = build(logs).condition(y, points).gp
        return to_bands @ posterior.mean, jnp.diag(to_bands @ posterior.covariance @ to_bands.T)

    start = time.perf_counter()
    fit_chunk = jax.jit(jax.vmap(fit))
    for chunk in ys.reshape(-1, 100, ys.shape[1]):
        assert np.isfinite(fit_chunk(chunk)).all()
    return {"seconds": time.perf_counter() - start}


def measure_rates(design: Design, ys: np.ndarray) -> dict[str, float]:
    """The products of the last weighing and of the bands, in GFLOP, and the machine's best rate."""
    import jax

    from gamejax.inference.batch import bank, members

    weigh, summarise = members.weigh_members, bank.summarise_sets
    found = {"GFLOP": 0.0}

    def count_weighing(form, differences, *rest):
        weigh(form, differences[:1], *rest)
        start = time.perf_counter()
        result = weigh(form, differences, *rest)
        work = 4e-9 * len(differences) * form.coefficients.size
        found["GFLOP"] += work
        if len(differences) > len(ys) / 2:
            found["GFLOP/s while weighing"] = work / (time.perf_counter() - start)
        return result

    def count_bands(table, z, kept, *rest):
        found["GFLOP"] += 2e-9 * kept.size * table.gains[0, 0].size
        return summarise(table, z, kept, *rest)

    members.weigh_members, bank.summarise_sets = count_weighing, count_bands
    time_gamejax(design, ys)
    square = jax.numpy.ones((3072, 3072), "float32")
    times = []
    for _ in range(4):
        start = time.perf_counter()
        (square @ square).block_until_ready()
        times.append(time.perf_counter() - start)
    return found | {"peak GFLOP/s": 2e-9 * 3072**3 / min(times)}


JOBS = {
    "gamejax": time_gamejax,
    "scikit-learn": time_sklearn,
    "tinygp": time_tinygp,
    "larger": time_gamejax,
    "rates": measure_rates,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--here", action="store_true", help="run one job in this process")
    options = parser.parse_args()
    if options.here:
        (job,) = options.only
        design = build_design(options.designs[0])
        found = JOBS[job](design, design.draw(options.sets * (10 if job == "larger" else 1)))
        found["peak GB"] = measure_peak_memory()
        print(json.dumps({name: round(value, 2) for name, value in found.items()}))
        sys.exit()
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    for name in options.designs:
        for job in options.only:
            print(f"{name}, {job}: ", end="", flush=True)
            arguments = ["--here", "--sets", str(options.sets), "--only", job, "--designs", name]
            subprocess.run([sys.executable, __file__, *arguments], env=environment, check=True)
