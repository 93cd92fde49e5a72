"""What users do today: a latent Gaussian process for each curve, sampled by NumPyro's NUTS.

    python benchmarks/models/peer.py [--mocks 12] [--only epidemic ...] [--cache results/models]

The process is a Matérn 5/2, non-centred, in a Hilbert-space basis (Solin and Särkkä 2020). It is
the logarithm of a positive curve. It knows what `Smooth` knows: with h half the range `y`, its mean
is N(the middle of `y`, h²), its amplitude is half-normal with scale h, and its length is log-normal
about 0.3 of the range `x`. Finished mocks are kept, so a second call resumes.
"""

import argparse
import functools
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, init_to_median
from problems import LEVELS, PROBLEMS, Curve, Mock, Problem

CACHE = Path("results/models")
WARM_UP = 500
DRAWS = 1000

# The basis vanishes this far from the middle of the range of x, in units of that range.
_BOUNDARY = 1.25
_FREQUENCIES = np.pi * np.arange(1, 49) / (2 * _BOUNDARY)


def _sample_curve(name: str, curve: Curve) -> Callable[[np.ndarray], Array]:
    low, high = np.log(curve.y) if curve.is_positive else curve.y
    half = (high - low) / 2
    mean = low + half + half * numpyro.sample(f"{name} mean", dist.Normal())
    amplitude = numpyro.sample(f"{name} amplitude", dist.HalfNormal(half))
    length = numpyro.sample(f"{name} length", dist.LogNormal(np.log(0.3), 0.8))
    latents = numpyro.sample(f"{name} latents", dist.Normal().expand(_FREQUENCIES.shape))

    rate = np.sqrt(5) / length
    spectrum = 16 / 3 * rate**5 / (rate**2 + _FREQUENCIES**2) ** 3
    coefficients = amplitude * jnp.sqrt(spectrum) * latents

    def evaluate(x: np.ndarray) -> Array:
        u = (x - np.mean(curve.x)) / np.ptp(curve.x)
        basis = np.sin(np.outer(u + _BOUNDARY, _FREQUENCIES)) / np.sqrt(_BOUNDARY)
        g = mean + jnp.dot(basis, coefficients)
        return jnp.exp(g) if curve.is_positive else g

    numpyro.deterministic(name, evaluate(curve.points))
    return evaluate


def _model(problem: Problem, observed: dict[str, Array]) -> None:
    m: dict[str, Any] = {name: _sample_curve(name, curve) for name, curve in problem.curves.items()}
    for name, (mean, sigma) in problem.parameters.items():
        m[name] = mean + sigma * numpyro.sample(f"{name} latent", dist.Normal())
    for name, measurement in problem.measurements.items():
        expected = measurement.predict(m)
        if measurement.sigma is None:
            noise = dist.Poisson(expected)
        else:
            noise = dist.Normal(expected, measurement.compute_sigma(m))
        numpyro.sample(name, noise, obs=observed[name])


@functools.cache
def compile_chain(problem: Problem) -> Callable[..., dict[str, Any]]:
    """One chain as one program of a key and the data, which every mock of the problem shares."""

    def run_chain(key: Array, observed: dict[str, Array]) -> dict[str, Any]:
        model = functools.partial(_model, problem, observed)
        kernel = NUTS(model, target_accept_prob=0.9, init_strategy=init_to_median)

        def step(state: Any, _: None) -> tuple[Any, tuple[Array, ...]]:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps, state.diverging)

        start = kernel.init(key, WARM_UP, None, (), {})
        _, (points, gradients, diverged) = lax.scan(step, start, length=WARM_UP + DRAWS)
        sites = jax.vmap(kernel.postprocess_fn((), {}))(points)
        return {
            "curves": {name: sites[name][WARM_UP:] for name in problem.curves},
            "warm-up gradients": gradients[:WARM_UP].sum(),
            "sampling gradients": gradients[WARM_UP:].sum(),
            "divergences": diverged[WARM_UP:].sum(),
        }

    return jax.jit(run_chain).lower(jax.random.PRNGKey(0), problem.draw_mock(0).observed).compile()


def sample(mock: Mock, seed: int) -> dict[str, Any]:
    """Each curve's draws at its scored points, under "curves", and what they cost."""
    return jax.device_get(compile_chain(mock.problem)(jax.random.PRNGKey(seed), mock.observed))


def estimate_effective_size(curves: dict[str, np.ndarray]) -> float:
    """From the chain's autocorrelation: the harmonic mean over all scored points."""
    sizes = effective_sample_size(np.concatenate(list(curves.values()), axis=1)[None])
    return float(1 / np.mean(1 / sizes))


def fetch_findings(problem: Problem, seed: int, cache: Path) -> dict[str, Any]:
    """The peer's bands, score and cost on one mock. It samples them unless `cache` has them."""
    path = cache / f"{problem.name}-{seed}.json"
    if path.exists():
        return json.loads(path.read_text())

    mock = problem.draw_mock(seed)
    compile_chain(problem)
    start = time.process_time()
    chain = sample(mock, seed)
    seconds = time.process_time() - start

    curves = chain.pop("curves")
    tails = [[(1 - level) / 2, (1 + level) / 2] for level in LEVELS]
    bounds = {name: np.quantile(draws, tails, axis=0) for name, draws in curves.items()}
    findings = {
        "judged": mock.judge(bounds).tolist(),
        "effective size": estimate_effective_size(curves),
        "CPU seconds": seconds,
        **{name: int(count) for name, count in chain.items()},
        "bounds": {name: each.tolist() for name, each in bounds.items()},
    }
    cache.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(findings))
    return findings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=12)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--cache", type=Path, default=CACHE)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for seed in range(options.mocks):
        for name in options.only:
            findings = fetch_findings(PROBLEMS[name], seed, options.cache)
            del findings["bounds"]
            print(name, seed, findings, flush=True)


if __name__ == "__main__":
    main()
