"""Whether `null_test` has the exact Bayes factor and uniform p-values, and how long it takes.

python benchmarks/null_tests.py evidence
python benchmarks/null_tests.py p-values [--mocks 200]
python benchmarks/null_tests.py speed
"""

import argparse
import dataclasses
import itertools
import time

import jax
import numpy as np
from contest_cases import lcdm
from joint_truths import mock, real
from scipy import special, stats

import gamejax as gj
from gamejax.cosmology import JointPosterior, best_fit, infer_jointly, null_test
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.joint_model import JointModel
from gamejax.support.compiling import caching_results

SUPERNOVAE = {
    "Union3": gj.datasets.union3,
    "DES-Dovekie": gj.datasets.des_dovekie,
    "Pantheon+, 1590 rows": lambda: gj.datasets.pantheon_plus(0.01, calibrators=True),
    "none": lambda: None,
}
DESIGNS = ("DESI + CMB + Union3", "DESI + CMB", "Pantheon+")
NODES = 9


def fit_with_desi_and_cmb(supernovae: str) -> JointPosterior:
    return infer_jointly(supernovae=SUPERNOVAE[supernovae](), bao=real("bao"), cmb=real("cmb"))


def integrate_lcdm(post: JointPosterior) -> float:
    """ln p(data | ΛCDM), by Gauss–Hermite quadrature of the exact likelihood about its peak."""
    model = JointModel(post.joint, CurveKind.DARK_ENERGY)
    exact = model.build_exact_model()
    best = model.compute_latents(best_fit(post).parameters, 1)[0]
    flat_curve = (0, len(model.curve.z))
    columns = exact.differentiate(np.pad(best, flat_curve))[1][:, : len(best)]
    root = np.linalg.cholesky(np.linalg.inv(columns.T @ columns + np.eye(len(best))))
    nodes, weights = special.roots_hermitenorm(NODES)
    grid = np.array(list(itertools.product(range(NODES), repeat=len(best))))
    latents = best + nodes[grid] @ root.T
    batches = exact.score_in_batches(np.pad(latents, ((0, 0), flat_curve)))
    log_terms = np.concatenate([batch.log_likelihood for batch in batches])
    log_terms += np.sum(stats.norm.logpdf(latents) + (np.log(weights) + nodes**2 / 2)[grid], axis=1)
    return float(special.logsumexp(log_terms) + np.log(root.diagonal()).sum())


def compare_evidences() -> None:
    print("| supernovae | p | σ | `.log_bayes_factor` | `.statistic` | reference |")
    for name in SUPERNOVAE:
        post = fit_with_desi_and_cmb(name)
        test = null_test(post)
        reference = post.log_evidence.value - integrate_lcdm(post)
        print(
            f"| {name} | {test.p_value:.2g} ± {test.error:.4f} | {test.sigma:.1f} "
            f"| {test.log_bayes_factor:.2f} ± {test.log_bayes_factor_error:.2f} "
            f"| {test.statistic:.2f} | {reference:.2f} ± {post.log_evidence.error:.2f} |",
            flush=True,
        )


def check_uniformity(mocks: int) -> None:
    """Each mock has its own best ΛCDM and linearisation.

    p reads only a posterior's data, so the first mock's draws stand in for those of the others.
    """
    print("| design | p < 0.01 | p < 0.05 | p < 0.32 | mean p | Kolmogorov–Smirnov p |")
    for index, design in enumerate(DESIGNS):
        first_seed = 100_000 + index * mocks
        first = infer_jointly(**mock(design, lcdm(None), first_seed))
        names = [data.about.name for data in first.joint.datasets]
        p_values = np.empty(mocks)
        for i in range(mocks):
            sets = mock(design, lcdm(None), first_seed + i).values()
            y_by_name = {data.about.name: data.y for data in sets}
            likelihood = first.joint.with_values(np.concatenate([y_by_name[n] for n in names]))
            post = dataclasses.replace(first, likelihood=likelihood)
            with caching_results():
                p_values[i] = null_test(post, seed=i).p_value
        shares = " | ".join(f"{np.mean(p_values < level):.1%}" for level in (0.01, 0.05, 0.32))
        uniformity = stats.kstest(p_values, "uniform").pvalue
        print(f"| {design} | {shares} | {p_values.mean():.3f} | {uniformity:.2f} |", flush=True)


def measure_speed() -> None:
    post = fit_with_desi_and_cmb("Union3")
    for seed, label in enumerate(["first call after the fit", "again", "again"]):
        start = time.perf_counter()
        test = null_test(post, seed=seed)
        seconds = time.perf_counter() - start
        print(f"null_test, {label}: {seconds:.2f} s; p is good to {test.error / test.p_value:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("evidence", "p-values", "speed"))
    parser.add_argument("--mocks", type=int, default=200)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.what == "evidence":
        compare_evidences()
    elif options.what == "p-values":
        check_uniformity(options.mocks)
    else:
        measure_speed()


if __name__ == "__main__":
    main()
