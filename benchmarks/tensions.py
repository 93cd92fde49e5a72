"""The tension between probes: against fits of each side, on mocks that agree, and its cost.

python benchmarks/tensions.py [MOCKS]
"""

import sys
import time

import numpy as np
from scipy import stats

import gamejax as gj
from gamejax.cosmology.analysis.best_fits import fit_forward_model, solve_forward_model
from gamejax.cosmology.analysis.tensions import LinearFit, find_discord, measure_tensions
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.data.mocks import noise
from gamejax.likelihood.profile import minimise_chi2
from gamejax.support.compiling import caching_results
from gamejax.support.precision import in_float64


def build_likelihood(supernovae, **parameters):
    data = {"supernovae": supernovae, "bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}
    probes = gather_probes(data.items(), (), ())
    return JointLikelihood(probes, {"omega_k": np.float64(0), **parameters})


def refit_sides(likelihood, evolving):
    """Each side's Δχ², from fits of the full model to it, to the rest and to both."""
    with in_float64():
        solution = solve_forward_model(likelihood, evolving=evolving, radiation=True)

        def minimise(rows):
            def differentiate(x):
                return tuple(part[rows] for part in solution.problem.differentiate(x))

            return minimise_chi2(differentiate, solution.best, ftol=1e-8)[1]

        together = minimise(slice(None))
        sides = LinearFit(solution).list_sides()
        return {name: together - minimise(own) - minimise(~own) for name, own in sides.items()}


def print_tensions(likelihood):
    for evolving in (False, True):
        with caching_results():
            fit_forward_model(likelihood, evolving, radiation=True)
            start = time.process_time()
            found = measure_tensions(likelihood, evolving, radiation=True)
            seconds = time.process_time() - start
            refitted = refit_sides(likelihood, evolving)
        print(f"{seconds:.3f} CPU s beyond the best fit")
        for name, tension in found.items():
            print(
                f"  {name}, {tension.model}: {tension.sigma:.1f}σ, Δχ² {tension.chi2:.1f} for "
                f"{tension.degrees_of_freedom}, and {refitted[name]:.1f} when refitted"
            )


def print_false_alarms(likelihood, count):
    """On mocks of the best ΛCDM."""
    parts = fit_forward_model(likelihood, False, radiation=True).residuals.values()
    generator = np.random.default_rng(0)
    p_values = {}
    alarms = 0
    for _ in range(count):
        y = [part.data.y - part.residuals + noise(part.data, generator) for part in parts]
        mock = likelihood.with_values(np.concatenate(y))
        with caching_results():
            found = [measure_tensions(mock, evolving, radiation=True) for evolving in (False, True)]
        alarms += find_discord(*found) is not None
        for tension in (*found[0].values(), *found[1].values()):
            p_values.setdefault((tension.name, tension.model), []).append(tension.p_value)
    print(f"The summary would speak of a tension in {alarms} of {count} mocks")
    for (name, model), values in sorted(p_values.items()):
        share = np.mean(np.less(values, 0.05))
        uniformity = stats.kstest(values, "uniform").pvalue
        print(
            f"  {name}, {model}: p < 0.05 in {share:.1%}; uniform by KS with p = {uniformity:.2f}"
        )


if __name__ == "__main__":
    union3 = build_likelihood(gj.datasets.union3())
    print_tensions(union3)
    print_tensions(build_likelihood(gj.datasets.union3(), h0=gj.Prior(73.04, 1.04)))
    print_tensions(build_likelihood(gj.datasets.pantheon_shoes()))
    print_false_alarms(union3, int(sys.argv[1]) if len(sys.argv) > 1 else 300)
