"""How long `infer` takes, beside tinygp with NumPyro, and how far its seed moves w(0).

python benchmarks/inference_speed.py
"""

import resource
import time
from collections.abc import Callable

import jax
import numpy as np

import gamejax as gj
from gamejax.cosmology import DESI_DR1, Expansion

CURVES = {
    "sin x": np.sin,
    "x exp(−x)": lambda x: 3 * x * np.exp(-x),
    "a bump": lambda x: np.exp(-2 * (x - 3) ** 2),
}


def mock(name: str, points: int, seed: int) -> gj.Dataset:
    return gj.mocks.from_function(CURVES[name], np.linspace(0, 6, points), 0.1, seed=seed)


def seconds(fit: Callable[[gj.Dataset], object], name: str, points: int, repeats: int) -> str:
    """The median and the longest time of calls after the first, each on other noise."""
    times = []
    for seed in range(repeats + 1):
        data, start = mock(name, points, seed), time.perf_counter()
        fit(data)
        times.append(time.perf_counter() - start)
    return f"median {np.median(times[1:]):.2f} s, longest {max(times[1:]):.2f} s"


def process_with_nuts() -> Callable[[gj.Dataset], object]:
    """Matérn 5/2, tinygp's smoothest, by two chains of 500 + 500 steps that are compiled once."""
    import numpyro
    import tinygp
    from numpyro import distributions

    def model(x: jax.Array, y: jax.Array, sigma: jax.Array) -> None:
        amplitude = numpyro.sample("amplitude", distributions.LogUniform(0.02, 100.0))
        length = numpyro.sample("length", distributions.LogUniform(0.1, 100.0))
        mean = numpyro.sample("mean", distributions.Normal(0, 10))
        kernel = amplitude**2 * tinygp.kernels.Matern52(length)
        process = tinygp.GaussianProcess(kernel, x, diag=sigma**2, mean=mean)
        numpyro.factor("likelihood", process.log_probability(y))

    @jax.jit
    def chain(key: jax.Array, *data: jax.Array) -> object:
        kernel = numpyro.infer.NUTS(model)
        sampler = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=500, progress_bar=False)
        sampler.run(key, *data)
        return sampler.get_samples()

    keys = jax.random.split(jax.random.key(0), 2)
    return lambda d: jax.block_until_ready([chain(key, d.x, d.y, d.sigma) for key in keys])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("sin x, 10⁶ points:", seconds(gj.infer, "sin x", 10**6, 3))
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    for name in CURVES:
        print(f"{name}, 100 points:", seconds(gj.infer, name, 100, 9))
    print("sin x, 100 points, tinygp and NumPyro:", seconds(process_with_nuts(), "sin x", 100, 2))
    x = np.linspace(0, 100, 40)
    decays = (
        gj.mocks.from_function(lambda x: 100 * np.exp(-x / 20) + 10, x, 1, seed=s)
        for s in range(30)
    )
    sizes = [[post.formula(each).size for each in (0.5, 1)] for post in gj.infer_many(decays)]
    print("of 30 decays, 3 constants suffice at 0.5σ and 1σ in", np.equal(sizes, 3).sum(axis=0))
    data = gj.datasets.cosmic_chronometers()
    bands = (Expansion.from_hubble(gj.infer(data, seed)).w(0.0, DESI_DR1) for seed in range(30))
    w = np.array([(band.value, band.sigma) for band in bands])
    moves = w.std(axis=0, ddof=1) / w[:, 1].mean()
    print("chronometers: w(0) = {:.3f} ± {:.3f}".format(*w.mean(axis=0)))
    print("over 30 seeds it moves by {:.1%} of that error, and the error by {:.1%}".format(*moves))


if __name__ == "__main__":
    main()
