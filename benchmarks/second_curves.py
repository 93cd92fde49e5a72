"""How well a second curve is recovered, how its null tests behave, and how long a fit takes.

python benchmarks/second_curves.py bands [--curve duality] [--mocks 100] [--cases 0 2]
python benchmarks/second_curves.py p-values [--curve duality] [--mocks 100] [--cases 0 2]
python benchmarks/second_curves.py evidence
python benchmarks/second_curves.py speed

The mocks have the redshifts and errors of DESI DR2, the CMB and Union3; for gravity, of SDSS's
growth too. Their truth is made by scipy alone. `magnitude` gives the same fit as `duality`.
"""

import argparse
import dataclasses
import resource
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np
from joint_truths import TRUE, Universe, real
from measuring import header, row
from scipy import optimize, stats
from scipy.integrate import cumulative_trapezoid, solve_ivp

import gamejax as gj
from gamejax.cosmology import JointPosterior, best_fit, infer_jointly, null_test
from gamejax.cosmology.analysis.null_tests import linearise_about_null
from gamejax.inference.extension import estimate_tail
from gamejax.results.band import ONE_SIGMA
from gamejax.support.compiling import caching_results

Function = Callable[[np.ndarray], np.ndarray]

DESIGNS = {
    "duality": {"supernovae": "union3", "bao": "bao", "cmb": "cmb"},
    "gravity": {"supernovae": "union3", "bao": "bao", "cmb": "cmb", "growth": "growth"},
}
REDSHIFTS = {"duality": np.linspace(0.1, 2.2, 22), "gravity": np.linspace(0, 1.5, 16)}
DRAWS = 1000


def constant(z: np.ndarray) -> np.ndarray:
    return np.ones_like(z)


def lcdm(z: np.ndarray) -> np.ndarray:
    return -np.ones_like(z)


def evolving(z: np.ndarray) -> np.ndarray:
    return -0.75 - 0.85 * z / (1 + z)


# Each is a second curve and a w(z).
TRUTHS = {
    "duality": {
        "the null": (constant, lcdm),
        "the null, with an evolving w": (constant, evolving),
        "(1 + z)^−0.05": (lambda z: (1 + z) ** -0.05, lcdm),
        "1 + 0.05 tanh(z/0.4)": (lambda z: 1 + 0.05 * np.tanh(z / 0.4), lcdm),
        "a step of 4% at z = 0.8": (lambda z: 1 + 0.04 / (1 + np.exp(8 - 10 * z)), lcdm),
        "a bump of 3% at z = 0.7": (lambda z: 1 + 0.03 * np.exp(-(((z - 0.7) / 0.3) ** 2)), lcdm),
    },
    "gravity": {
        "the null": (constant, lcdm),
        "1 + 0.5/(1 + z)²": (lambda z: 1 + 0.5 / (1 + z) ** 2, lcdm),
        "a fall of 30% at z = 1": (lambda z: 0.85 + 0.15 * np.tanh((z - 1) / 0.4), lcdm),
    },
}


# Each is the index of a truth, and the curve that is tested. Its null holds in all but the last.
TESTS = {
    "duality": [(0, "duality"), (1, "duality"), (0, None), (4, None), (4, "duality")],
    "gravity": [(0, "gravity"), (2, "gravity")],
}


def grow(universe: Universe, gravity: Function, z: np.ndarray) -> np.ndarray:
    """fσ8, from D″ + (2 + H′/H) D′ = 3 Ωm(a) (G_eff/G) D/2, in ln a."""

    def rates(log_a: float, state: np.ndarray) -> list[float]:
        redshift = np.expm1(-log_a)
        later, earlier = np.log(universe.hubble(np.expm1([-log_a - 1e-4, -log_a + 1e-4])))
        matter = (
            TRUE["omega_m"] * (1 + redshift) ** 3 * (TRUE["h0"] / universe.hubble(redshift)) ** 2
        )
        friction = 2 + (later - earlier) / 2e-4
        return [state[1], 1.5 * matter * gravity(redshift) * state[0] - friction * state[1]]

    grown = solve_ivp(rates, (-7, 0), [1, 1], dense_output=True, rtol=1e-8).sol
    return TRUE["sigma8"] * grown(-np.log1p(z))[1] / grown(0)[0]


def draw_mocks(curve: str, truth: str, count: int) -> dict[str, np.ndarray]:
    """Each probe's mocks, of shape `(count, rows)`, in the order of a joint fit."""
    second, w = TRUTHS[curve][truth]
    universe = Universe(w)
    generator = np.random.default_rng(list(TRUTHS[curve]).index(truth))
    mocks = {}
    for role, name in DESIGNS[curve].items():
        data = real(name)
        mean = universe.measured(name, data.x)
        if (curve, role) == ("duality", "supernovae"):
            mean = mean + 5 * np.log10(second(data.x))
        if (curve, role) == ("gravity", "growth"):
            mean = grow(universe, second, data.x)
        mocks[role] = generator.multivariate_normal(mean, read_covariance(data), count)
    return mocks


def read_covariance(data: gj.Dataset) -> np.ndarray:
    return np.diag(data.sigma**2) if data.cov is None else data.cov


def fit_real_data(curve: str) -> JointPosterior:
    with warnings.catch_warnings():
        # The mocks of SDSS and of DESI share no galaxies.
        warnings.filterwarnings("ignore", ".*both hold the galaxies")
        sets = {role: real(name) for role, name in DESIGNS[curve].items()}
        return infer_jointly(**sets, free=curve)


def draw_process(
    x: np.ndarray, y: np.ndarray, cov: np.ndarray, at: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Draws at `at` of a squared-exponential Gaussian process of the largest evidence."""

    def correlate(first: np.ndarray, second: np.ndarray, logs: np.ndarray) -> np.ndarray:
        return np.exp(2 * logs[0] - (first[:, None] - second) ** 2 / (2 * np.exp(2 * logs[1])))

    def score(logs: np.ndarray) -> float:
        total = correlate(x, x, logs) + cov
        return y @ np.linalg.solve(total, y) + np.linalg.slogdet(total).logabsdet

    size = np.log(np.sqrt(np.mean(y**2)))
    bounds = [(size - 4, size + 4), (np.log(0.1), np.log(30))]
    fits = [optimize.minimize(score, [size, start], bounds=bounds) for start in (0, 2)]
    logs = min(fits, key=lambda fit: fit.fun).x
    gain = np.linalg.solve(correlate(x, x, logs) + cov, correlate(x, at, logs)).T
    spread = correlate(at, at, logs) - gain @ correlate(x, at, logs)
    return generator.multivariate_normal(gain @ y, spread, DRAWS, "ignore", method="eigh")


def draw_separate_duality(
    mock: dict[str, np.ndarray], generator: np.random.Generator
) -> np.ndarray:
    """η from one process for the supernovae and one for the BAO's D_M, over its value today.

    Each is of the logarithm of D_M/z, which is the smoothest form in which the data give it.
    """
    at = np.r_[0, REDSHIFTS["duality"]]
    supernovae, bao = real("union3"), real("bao")
    z = supernovae.x
    per_magnitude = np.log(10) / 5
    logs = per_magnitude * mock["supernovae"] - np.log(z * (1 + z))
    cov = per_magnitude**2 * supernovae.cov
    of_supernovae = draw_process(z, logs - logs.mean(), cov, at, generator)

    is_transverse = np.array(bao.about.quantities) == "D_M"
    z, distances = bao.x[is_transverse], mock["bao"][is_transverse]
    cov = bao.cov[np.ix_(is_transverse, is_transverse)] / np.outer(distances, distances)
    logs = np.log(distances / z)
    departure = of_supernovae - draw_process(z, logs - logs.mean(), cov, at, generator)
    return np.exp(departure[:, 1:] - departure[:, :1])


def draw_separate_gravity(
    mock: dict[str, np.ndarray], generator: np.random.Generator
) -> np.ndarray:
    """G_eff/G from one process for fσ8 and one for the BAO's H, given the true Ωm and σ8."""
    z = np.linspace(0, 1.5, 151)
    growth, bao = real("growth"), real("bao")
    f_sigma8 = draw_process(growth.x, mock["growth"], read_covariance(growth), z, generator)
    is_radial = np.array(bao.about.quantities) == "D_H"
    distances = mock["bao"][is_radial]
    cov = bao.cov[np.ix_(is_radial, is_radial)] / np.outer(distances, distances)
    logs = -np.log(distances)
    log_rate = draw_process(bao.x[is_radial], logs - logs.mean(), cov, z, generator)

    log_a = -np.log1p(z)
    sigma8 = TRUE["sigma8"] + cumulative_trapezoid(f_sigma8, log_a, initial=0)
    friction = 2 + np.gradient(log_rate, log_a, axis=1)
    force = np.gradient(f_sigma8, log_a, axis=1) + friction * f_sigma8
    matter = TRUE["omega_m"] * (1 + z) ** 3 * np.exp(2 * (log_rate[:, :1] - log_rate))
    return (force / (1.5 * matter * sigma8))[:, ::10]


def judge(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> tuple[str, float]:
    """The coverage and the mean interval score of 68% bands, of shape `(mocks, redshifts)`."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    score = np.mean(upper - lower + 2 / (1 - ONE_SIGMA) * miss)
    return f"{np.mean(miss == 0):.0%}", float(score)


def measure_bands(post: JointPosterior, count: int, cases: list[int] | None) -> None:
    (curve,) = post.joint.free
    z = REDSHIFTS[curve]
    draw_separately = draw_separate_duality if curve == "duality" else draw_separate_gravity
    tails = [(1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2]
    header("truth", "coverage", "score", "two processes: coverage", "score")
    for name, (second, _) in choose(list(TRUTHS[curve].items()), cases):
        mocks = draw_mocks(curve, name, count)
        batch = gj.infer_batch(post, np.hstack(list(mocks.values())), progress=False)
        band = batch.derive(lambda m: m[curve](z))
        generator = np.random.default_rng(0)
        separate = []
        for index in range(count):
            mock = {role: ys[index] for role, ys in mocks.items()}
            separate.append(np.quantile(draw_separately(mock, generator), tails, axis=0))
        lower, upper = np.swapaxes(separate, 0, 1)
        row(name, *judge(band.lower, band.upper, second(z)), *judge(lower, upper, second(z)))


def measure_p_values(post: JointPosterior, count: int, cases: list[int] | None) -> None:
    """p reads a posterior's draws only for a point to linearise about.

    So the draws for the published data stand in for each mock's, which can only be less accurate.
    """
    (curve,) = post.joint.free
    header("truth", "test of", "p < 0.01", "p < 0.05", "p < 0.32", "Kolmogorov–Smirnov p")
    for index, tested in choose(TESTS[curve], cases):
        name = list(TRUTHS[curve])[index]
        generator = np.random.default_rng(0)
        p = np.empty(count)
        for i, y in enumerate(np.hstack(list(draw_mocks(curve, name, count).values()))):
            mock = dataclasses.replace(post, likelihood=post.joint.with_values(y))
            with caching_results():
                _, bank, residuals = linearise_about_null(mock, tested)
            (statistic,) = bank.compute_log_bayes_factors(residuals[None])
            p[i] = np.exp(estimate_tail(bank, statistic, generator).log_p)
        shares = [f"{np.mean(p < level):.0%}" for level in (0.01, 0.05, 0.32)]
        row(name, tested or "ΛCDM", *shares, float(stats.kstest(p, "uniform").pvalue))


def choose(entries: list, cases: list[int] | None) -> list:
    return entries if cases is None else [entries[index] for index in cases]


def compare_evidence() -> None:
    sets = {role: real(name) for role, name in DESIGNS["duality"].items()}
    header("free", "test of", "p", "σ", "ln(Bayes factor)", "w0waCDM's gain in χ²")
    for free in ((), ("duality",)):
        post = infer_jointly(**sets, free=free)
        gain = best_fit(post).chi2 - best_fit(post, evolving=True).chi2
        for curve in (None, *free):
            test = null_test(post, curve)
            factor = f"{test.log_bayes_factor:.2f} ± {test.log_bayes_factor_error:.2f}"
            row(", ".join(free), curve or "ΛCDM", test.p_value, test.sigma, factor, gain)


def measure_speed() -> None:
    for label in ("with compiling", "compiled", "again"):
        start, cpu_start = time.perf_counter(), time.process_time()
        fit_real_data("duality")
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"{label}: {seconds:.1f} s, {cpu:.1f} s of CPU, {memory:.2f} GB at most so far")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("bands", "p-values", "evidence", "speed"))
    parser.add_argument("--curve", choices=DESIGNS, default="duality")
    parser.add_argument("--mocks", type=int, default=100)
    parser.add_argument("--cases", type=int, nargs="+", help="which rows, from 0")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.what == "bands":
        measure_bands(fit_real_data(options.curve), options.mocks, options.cases)
    elif options.what == "p-values":
        measure_p_values(fit_real_data(options.curve), options.mocks, options.cases)
    elif options.what == "evidence":
        compare_evidence()
    else:
        measure_speed()


if __name__ == "__main__":
    main()
