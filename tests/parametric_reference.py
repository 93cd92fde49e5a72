"""Posteriors and evidences of parametric models from numpy alone, by importance sampling.

It follows the equations and the priors in the manual, and calls none of the library's cosmology.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import stats
from scipy.optimize import least_squares
from scipy.special import logsumexp, softmax

LIGHT = 299792.458
PHOTONS, MASSLESS, NEUTRINO = 2.472975e-5, 5.69868e-6, 6.449e-4
RECOMBINATION = np.array(
    [
        [147.29821, -0.128515, -0.255277, -0.03447, 0.01369, -0.04680],
        [144.58760, -0.077641, -0.254020, -0.04310, 0.00993, -0.04716],
        [1090.0833, -0.027749, 0.011433, 0.01100, -0.00903, 0.00295],
    ]
)
MEDIANS = {"omega_m": 0.3, "h0": 70.0, "omega_b": 0.022, "h0_r_d": 1e4}
PRIORS = {name: stats.lognorm(1.0, scale=median) for name, median in MEDIANS.items()}
PRIORS |= {"w0": stats.uniform(-3, 4), "wa": stats.uniform(-3, 5)}
PRIORS |= {f"w_{number}": stats.norm(-1, 1) for number in range(1, 10)}
NODES, WEIGHTS = leggauss(6)


class Sampled(NamedTuple):
    """With supernovae, `log_evidence` lacks a constant that all models share."""

    means: dict
    sigmas: dict
    half_widths: dict
    log_evidence: float
    error: float


def compute_expansion(z, p, edges=()):
    """H/H₀, with each parameter of `p` as a column and `z` as a row."""
    h_squared = (p.get("h0", 68.0) / 100) ** 2

    def compute_others(x):
        neutrino = ((NEUTRINO * x**3) ** 1.83 + (MASSLESS * x**4) ** 1.83) ** (1 / 1.83)
        radiation = (PHOTONS + 2 * MASSLESS) * x**4 + neutrino - NEUTRINO * x**3
        return p["omega_m"] * x**3 + radiation / h_squared

    x = 1 + z
    w0 = p.get("w0", -1.0)
    wa = p.get("wa", 0.0)
    log_density = 3 * (1 + w0 + wa) * np.log(x) - 3 * wa * z / x
    for number in range(1, len(edges)):
        low, high = 1 + np.array(edges[number - 1 : number + 1])
        log_density = log_density + 3 * (1 + p[f"w_{number}"]) * np.log(np.clip(x, low, high) / low)
    return np.sqrt(compute_others(x) + (1 - compute_others(1.0)) * np.exp(log_density))


def compute_distance(z, p, edges=()):
    """H₀ D_M/c, by Gauss–Legendre between all the redshifts and edges."""
    cuts = np.unique(np.r_[0, z, edges, np.geomspace(0.5, 1000, 12)])
    cuts = cuts[cuts <= z.max()]
    halves = np.diff(np.log1p(cuts))[:, None] / 2
    points = np.expm1(np.log1p(cuts[:-1, None]) + halves * (1 + NODES)).ravel()
    terms = (halves * WEIGHTS).ravel() * (1 + points) / compute_expansion(points, p, edges)
    return np.cumsum(terms, axis=-1)[..., len(NODES) * np.searchsorted(cuts, z) - 1]


def whiten_residuals(p, edges, bao=None, cmb=None, supernovae=None):
    """Of shape `(draws, rows)`. The supernovae's zero point is projected out."""
    parts = []
    h0_r_d = p.get("h0_r_d")
    if cmb is not None:
        omega_bc = p["omega_m"] * (p["h0"] / 100) ** 2 - NEUTRINO
        u = np.log(p["omega_b"] / 0.02223)
        v = np.log(omega_bc / 0.14208)
        terms = np.hstack([u, v, u * u, u * v, v * v])
        scales = RECOMBINATION[:, 0] * np.exp(terms @ RECOMBINATION[:, 1:].T)
        r_d, r_star, z_star = np.hsplit(scales, 3)
        pivot = np.array([1089.0])
        beyond = (z_star - pivot) / compute_expansion((z_star + pivot) / 2, p, edges)
        theta = r_star * p["h0"] / LIGHT / (compute_distance(pivot, p, edges) + beyond)
        parts.append(whiten(cmb, np.hstack([theta, p["omega_b"], omega_bc]) - cmb.y))
        h0_r_d = p["h0"] * r_d
    if bao is not None:
        transverse = compute_distance(bao.x, p, edges) * LIGHT / h0_r_d
        radial = LIGHT / h0_r_d / compute_expansion(bao.x, p, edges)
        volume = np.cbrt(bao.x * transverse**2 * radial)
        kinds = np.array(bao.about.quantities)
        predicted = np.where(kinds == "D_M", transverse, np.where(kinds == "D_H", radial, volume))
        predicted = np.where(kinds == "F_AP", transverse / radial, predicted)
        parts.append(whiten(bao, predicted - bao.y))
    if supernovae is not None:
        moduli = 5 * np.log10((1 + supernovae.x) * compute_distance(supernovae.x, p, edges))
        residuals = whiten(supernovae, moduli - supernovae.y)
        unit = whiten(supernovae, np.ones(len(supernovae)))
        parts.append(residuals - np.outer(residuals @ unit, unit) / (unit @ unit))
    return np.hstack(parts)


def whiten(data, residuals):
    return residuals @ np.linalg.inv(np.linalg.cholesky(data.cov)).T


def list_names(curve, data):
    names = ["omega_m"]
    if "cmb" in data:
        names += ["h0", "omega_b"]
    elif "bao" in data:
        names.append("h0_r_d")
    if isinstance(curve, str):
        return names + {"lcdm": [], "w0wa": ["w0", "wa"]}[curve]
    return names + [f"w_{number}" for number in range(1, len(curve))]


def fit_best(curve, **data):
    """The names, best fit and Laplace covariance. `curve` is "lcdm", "w0wa", or bins' edges."""
    names = list_names(curve, data)
    edges = () if isinstance(curve, str) else curve
    is_bin = np.char.startswith(names, "w_")

    def compute_residuals(x):
        p = dict(zip(names, x[:, None, None], strict=True))
        return np.r_[whiten_residuals(p, edges, **data)[0], x[is_bin] + 1]

    start = np.array([PRIORS[name].median() for name in names])
    best = least_squares(compute_residuals, start, x_scale=np.abs(start))
    return names, best.x, np.linalg.inv(best.jac.T @ best.jac)


def sample_posterior(curve, draws=20_000, **data):
    """The proposal is Student's t about the best fit, and then about the weighted draws."""
    names, centre, covariance = fit_best(curve, **data)
    edges = () if isinstance(curve, str) else curve
    generator = np.random.default_rng(0)
    for count in (4000, 4000, draws):
        # In units of its own errors, since scipy takes a wide range of scales for a singularity.
        root = np.linalg.cholesky(covariance)
        proposal = stats.multivariate_t(np.zeros(len(names)), df=4)
        steps = proposal.rvs(count, generator).reshape(count, -1)
        x = centre + steps @ root.T
        p = dict(zip(names, x.T[..., None], strict=True))
        with np.errstate(all="ignore"):
            log_weights = -np.sum(whiten_residuals(p, edges, **data) ** 2, axis=1) / 2
        log_weights += sum(PRIORS[name].logpdf(values[:, 0]) for name, values in p.items())
        log_weights += np.log(root.diagonal()).sum() - proposal.logpdf(steps)
        log_weights[np.isnan(log_weights) | (p["omega_m"][:, 0] >= 1)] = -np.inf
        weights = softmax(log_weights)
        centre = weights @ x
        covariance = (x - centre).T * weights @ (x - centre)

    constant = -sum(np.linalg.slogdet(2 * np.pi * each.cov)[1] for each in data.values()) / 2
    tails = stats.norm.cdf([-1, 1])
    lower, upper = np.quantile(x, tails, axis=0, weights=weights, method="inverted_cdf")
    by_name = [centre, np.sqrt(covariance.diagonal()), (upper - lower) / 2]
    return Sampled(
        *(dict(zip(names, values.tolist(), strict=True)) for values in by_name),
        log_evidence=float(logsumexp(log_weights) - np.log(draws) + constant),
        error=float(np.sqrt(weights @ weights - 1 / draws)),
    )


def integrate_w0wa(**data):
    """By a grid in w0 and wa, and Laplace's method in the rest, which the CMB fixes well.

    θ* bends this posterior into a thin sheet, which `sample_posterior` follows poorly.
    """
    names, best, covariance = fit_best("w0wa", **data)
    # The grid's second axis runs across the ridge, to 6σ on each side.
    slope = covariance[3, 4] / covariance[4, 4]
    across = np.sqrt(covariance[3, 3] - slope * covariance[3, 4]) * np.linspace(-6, 6, 25)
    along = -3 + 0.05 * (np.arange(90) + 0.5)
    wa = np.repeat(along, len(across))
    w0 = best[3] + slope * (wa - best[4]) + np.tile(across, len(along))
    w0, wa = w0[w0 + wa < -0.2], wa[w0 + wa < -0.2]

    def compute_residuals(logs):
        x = np.column_stack([np.exp(logs), w0, wa])
        residuals = whiten_residuals(dict(zip(names, x.T[..., None], strict=True)), (), **data)
        return np.hstack([residuals, logs - np.log([MEDIANS[name] for name in names[:3]])])

    logs = np.tile(np.log(best[:3]), (len(wa), 1))
    for _ in range(8):
        residuals = compute_residuals(logs)
        columns = [compute_residuals(logs + step) - residuals for step in 1e-6 * np.eye(3)]
        jacobian = np.stack(columns, axis=-1) / 1e-6
        information = jacobian.mT @ jacobian
        logs -= np.linalg.solve(information, jacobian.mT @ residuals[..., None])[..., 0]

    log_weights = -(np.sum(residuals**2, axis=1) + np.linalg.slogdet(information)[1]) / 2
    weights = softmax(log_weights)
    x = np.column_stack([np.exp(logs), w0, wa])
    means = weights @ x
    own_variances = weights @ (x[:, :3] ** 2 * np.linalg.inv(information).diagonal(0, 1, 2))
    sigmas = np.sqrt(weights @ (x - means) ** 2 + np.r_[own_variances, 0, 0])
    constant = -sum(np.linalg.slogdet(2 * np.pi * each.cov)[1] for each in data.values()) / 2
    cell = 0.05 * (across[1] - across[0]) / 20
    by_name = [dict(zip(names, values.tolist(), strict=True)) for values in (means, sigmas)]
    return Sampled(*by_name, {}, float(logsumexp(log_weights) + np.log(cell) + constant), 0.0)
