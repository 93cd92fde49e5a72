"""Set-ups, data and exact models that several test files share."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from astropy.cosmology import w0waCDM

import gamejax as gj

X = sympy.Symbol("x")
QUICK = dataclasses.replace(gj.presets.HUBBLE, seeds=3, generations=300)
QUICK_MODULUS = dataclasses.replace(gj.presets.DISTANCE_MODULUS, seeds=32, generations=300)
H0, OMEGA_M, W0, WA = 70.0, 0.3, -0.8, -0.6


def correlated_supernovae(seed=0):
    z = np.geomspace(0.02, 1.5, 120)
    cov = 0.08**2 * np.eye(len(z)) + 0.03**2 * np.exp(-np.abs(np.log(z[:, None] / z)))
    return gj.mocks.distance_modulus(gj.cosmology.W0WaCDM(H0, OMEGA_M), z, cov=cov, seed=seed)


def random_covariance(size, seed=0):
    generator = np.random.default_rng(seed)
    factors = generator.normal(size=(size, 3))
    return 0.3 * factors @ factors.T + np.diag(generator.uniform(0.5, 2, size))


def in_astropy(omega_k=0.0):
    return w0waCDM(H0, OMEGA_M, 1 - OMEGA_M - omega_k, w0=W0, wa=WA)


def exact_hubble(omega_k=0.0, z_max=2.0):
    """A reconstruction that is exactly w0waCDM."""
    density = (1 + X) ** (3 * (1 + W0 + WA)) * sympy.exp(-3 * WA * X / (1 + X))
    squared = OMEGA_M * (1 + X) ** 3 + omega_k * (1 + X) ** 2 + (1 - OMEGA_M - omega_k) * density
    z = np.linspace(0.05, z_max, 33)
    data = gj.Dataset(z, in_astropy(omega_k).H(z).value, 5.0)
    return gj.combine([H0 * sympy.sqrt(squared)], data)


def exact_modulus(omega_k=0.0):
    """The same as μ(z): astropy's distances, as a polynomial in z/(1 + z)."""
    model, z = in_astropy(omega_k), np.linspace(0.02, 2, 33)
    t = 0.7 * (np.polynomial.chebyshev.chebpts1(60) + 1) / 2
    ratio = model.comoving_transverse_distance(t / (1 - t)).value / t
    series = np.polynomial.Chebyshev.fit(t, ratio, 17).convert(kind=np.polynomial.Polynomial)
    polynomial = sum(float(c) * (X / (1 + X)) ** i for i, c in enumerate(series.coef))
    modulus = 5 * sympy.log(X, 10) + 5 * sympy.log(polynomial, 10) + 25
    return gj.combine([modulus], gj.Dataset(z, model.distmod(z).value, 0.1))


def output_keys(folder):
    """The table's columns, and each key of the summary as a path. Data sets' names are no keys."""

    def paths(value, path):
        if isinstance(value, dict) and not path.endswith("by_probe"):
            return {path}.union(*(paths(each, f"{path}/{key}") for key, each in value.items()))
        return (
            {path}.union(*(paths(each, path) for each in value if isinstance(each, dict)))
            if isinstance(value, list)
            else {path}
        )

    columns = Path(folder, "reconstruction.csv").read_text("utf-8").partition("\n")[0].split(",")
    return paths(json.loads(Path(folder, "summary.json").read_text("utf-8")), "summary") | set(
        columns
    )


def lost_keys(command, folder):
    """Those that a release wrote for this command, and that `folder` lacks."""
    released = json.loads((Path(__file__).parent / "released/output-keys.json").read_text("utf-8"))
    return set(released[command]) - output_keys(folder)


def run_python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def approx(expected, **tolerances):
    """`pytest.approx`, which also takes JAX's scalars."""
    return pytest.approx(np.asarray(expected, float).tolist(), **tolerances)
