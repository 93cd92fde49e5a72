"""Is ΛCDM enough? A Bayes factor, and a p-value that needs no fits of mocks.

The Bayes factor is the posterior's evidence over ΛCDM's, both with the exact likelihood. The
p-value's statistic is the same factor with the likelihood linearised about the best ΛCDM, whose
distribution under ΛCDM is known. A poor linearisation of the curve can cost that test power, but
leaves it valid.

With second curves, one curve is tested and the others stay free under the null. The null's evidence
is then that of a brief fit. The statistic uses only what no other curve could mimic.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.fits.inference import infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.histories import histories_of, rise_at
from gamejax.cosmology.model.joint_model import JointModel, trace_joint_model, whiten_measurements
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import LCDM, AnyCurve, Parametric
from gamejax.cosmology.model.unknowns import build_vague_prior, latent_at_value
from gamejax.execution.resources import Resources
from gamejax.inference.extension import (
    LIGHT,
    CurvePrior,
    Evidence,
    NullModel,
    PriorBank,
    draw_significances,
    estimate_evidence_from_prior,
    estimate_tail,
)
from gamejax.support.arguments import check_seed
from gamejax.support.arrays import Numbers, is_traced, move_to_host
from gamejax.support.compiling import cache_results
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64

_MATTER = build_vague_prior("omega_m")
_DECISIVE_SIGMA = 5
_LARGEST_DISAGREEMENT = 3


@dataclasses.dataclass(frozen=True)
class NullTest:
    """How the data of a joint posterior speak against ΛCDM, or against a second curve's null.

    Attributes:
        log_bayes_factor: ln of the curve's evidence over the null's. Above 0 it favours the curve.
            It depends on the width of the curve's prior far more than p does.
        log_bayes_factor_error: its sampling error.
        p_value: how often data from the null give as large a `statistic`.
        error: its sampling error.
        sigma: the same as a two-sided Gaussian σ. It stays finite where p underflows to 0. Beyond
            5 it takes the errors to be Gaussian farther out than anyone has checked them.
        statistic: ln(Bayes factor) in the model linearised about the null. With second curves,
            it leaves out all that the other curves could mimic.
    """

    log_bayes_factor: float
    log_bayes_factor_error: float
    p_value: float
    error: float
    sigma: float
    statistic: float


def null_test(post: JointPosterior, curve: str | None = None, seed: int = 0) -> NullTest:
    """Test ΛCDM, or the null of a second curve, against a joint posterior.

    The null has the same data, parameters and priors, and every other curve stays free in it.
    Errors that were fitted are held at their central values.

    Args:
        post: the result of `infer_jointly`.
        curve: which curve to test. `None` is the expansion history. `"duality"` tests η = 1,
            `"magnitude"` a constant M_B, and `"gravity"` G_eff = G.
        seed: fixes the draws.

    Returns:
        The Bayes factor and the p-value, each with its error.
    """
    if not isinstance(post, JointPosterior):
        raise InputError(
            f"null_test needs the result of infer_jointly, not a {type(post).__name__}; give it "
            "the same data, or use lcdm_p_value"
        )
    post.joint.require_chi2("null_test")
    if curve is not None and (not isinstance(curve, str) or curve not in post.joint.free):
        choices = "".join(f"give {name!r}, or " for name in post.joint.free)
        raise InputError(
            f"this posterior has no second curve {curve!r}; {choices}leave curve out to test its "
            "expansion history against ΛCDM, or fit one by infer_jointly(free=...)"
        )
    if curve is None and post.curve_kind == LCDM:
        raise InputError("this posterior is ΛCDM itself; fit another curve, or use compare_models")
    if is_traced(post):
        raise InputError("the null test is sampled, so jit and grad cannot follow it")
    for_tail, for_null, for_curve = np.random.default_rng(check_seed(seed)).spawn(3)
    post = move_to_host(post)
    with in_float64():
        null, bank, y = linearise_about_null(post, curve)
        if post.joint.free:
            of_null = _estimate_curve_evidence(_fit_null(post, curve), for_null)
        else:
            of_null = null.estimate_evidence(for_null)
        of_curve = _estimate_curve_evidence(post, for_curve)
    (statistic,) = bank.compute_log_bayes_factors(y[None])
    tail = estimate_tail(bank, statistic, for_tail)
    p_value = math.exp(tail.log_p)
    log_bayes_factor = of_curve.value - of_null.value
    disagrees = abs(log_bayes_factor - statistic) > _LARGEST_DISAGREEMENT
    if tail.sigma < _DECISIVE_SIGMA and disagrees and not post.joint.free:
        warn(
            f"ln(Bayes factor) is {log_bayes_factor:.1f}, but {statistic:.1f} once linearised "
            "about the best ΛCDM, as happens where its Ωm is near 0 or 1. The p-value may "
            "understate the evidence; compare lcdm_p_value"
        )
    return NullTest(
        log_bayes_factor=log_bayes_factor,
        log_bayes_factor_error=math.hypot(of_curve.error, of_null.error),
        p_value=p_value,
        error=p_value * tail.relative_error,
        sigma=tail.sigma,
        statistic=float(statistic),
    )


def linearise_about_null(
    post: JointPosterior, curve: str | None
) -> tuple[NullModel, PriorBank, np.ndarray]:
    """The null of `curve`, the bank of its departures, and the data's y. It needs float64."""
    if curve is None:
        model, null = _embed_lcdm(post, best_fit(post))
    else:
        model, null = _embed_second_null(post, curve)
    priors: dict[int, CurvePrior | np.ndarray] = {}
    if post.curve_kind != LCDM:
        priors[0] = _describe_departures(post, model)
    priors |= {index: each.prior() for index, each in enumerate(model.second.values(), start=1)}
    tested = 0 if curve is None else 1 + post.joint.free.index(curve)
    prior = priors.pop(tested)
    return null, *null.compare_with(prior, tested, others=priors)


def fit_with_fewer_curves(post: JointPosterior, free: tuple[str, ...]) -> JointPosterior:
    """A brief fit like `post`, in which only these second curves are `free`."""
    return _fit_briefly(post.joint, kind=post.curve_kind, free=free, seed=post.seed)


def _fit_null(post: JointPosterior, curve: str | None) -> JointPosterior:
    if curve is None:
        return _fit_briefly(post.joint, kind=LCDM, free=post.joint.free, seed=post.seed)
    return fit_with_fewer_curves(post, tuple(name for name in post.joint.free if name != curve))


@cache_results
def _fit_briefly(
    joint: JointLikelihood, *, kind: AnyCurve, free: tuple[str, ...], seed: int
) -> JointPosterior:
    likelihood = JointLikelihood(joint.probes, joint.parameters, free)
    return infer_likelihood(likelihood, kind, seed, LIGHT, Resources(progress=False))


def draw_sigmas(
    noiseless: JointPosterior, count: int, generator: np.random.Generator
) -> np.ndarray:
    """The `sigma` of `null_test` on `count` mocks, each the data of `noiseless` plus noise."""
    post = move_to_host(noiseless)
    with in_float64():
        _, bank, y = linearise_about_null(post, None)
    return draw_significances(bank, y, count, generator)


def predict_gains(
    post: JointPosterior, best: BestFit, mocks: Iterable[JointLikelihood]
) -> np.ndarray:
    """Each mock's gain in χ² on ΛCDM, in the model linearised about the `best` ΛCDM of `post`."""
    if isinstance(post.curve_kind, Parametric):
        raise InputError(
            f"curve={post.reconstructed!r} has no genes, so its p-value needs no mocks; use "
            "null_test"
        )
    post = move_to_host(post)
    with in_float64():
        model, lcdm = _embed_lcdm(post, best)

        def list_measurements(likelihood: JointLikelihood) -> np.ndarray:
            priors = [likelihood.priors.get(name) for name in model.free_parameters]
            means = [prior.mean / prior.sigma for prior in priors if prior is not None]
            return np.r_[whiten_measurements(likelihood), means]

        truth = list_measurements(post.joint) - lcdm.residuals
        residuals = np.array([list_measurements(mock) - truth for mock in mocks])
        return lcdm.predict_gains(model.curve.prior(), residuals)


def _describe_departures(post: JointPosterior, model: JointModel) -> CurvePrior | np.ndarray:
    """The curve's prior; or its shapes at the nodes, each times its coefficient's prior σ."""
    kind = post.curve_kind
    if not isinstance(kind, Parametric):
        return model.curve.prior()
    sigmas = np.array([each.sigma for each in kind.coefficients.values()])
    return sigmas[:, None] * np.array(kind.list_shapes(model.curve.z, np))


def _embed_lcdm(post: JointPosterior, best: BestFit) -> tuple[JointModel, NullModel]:
    """The posterior's model, and ΛCDM as a null within it, so that they share their programs.

    A curve of dark energy is then flat. One of ln H has no Ωm, so that follows the other latents.
    Any second curve has the form that fits `best`.
    """
    model, exact = trace_joint_model(post.joint, kind=post.curve_kind.free_curve, radiation=True)
    z = model.curve.z
    latents = model.compute_latents(best.parameters, 1)[0]
    is_measured = _find_measured(post, model)
    second = [best.parameters[each.kind.parameter] * each.shape for each in model.second.values()]
    if model.curve.kind.has_matter:
        add_curves = partial(_append_curves, [np.zeros(len(z)), *second])
        return model, NullModel(exact, add_curves, latents, is_measured)

    def place(x: np.ndarray) -> np.ndarray:
        omega_m = _MATTER.median * np.exp(_MATTER.log_sigma * x[:, -1:])
        omega_k = np.reshape(model.read_parameters(x).get("omega_k", 0.0), (-1, 1))
        squared = omega_m * ((1 + z) ** 3 - 1) + omega_k * ((1 + z) ** 2 - 1) + 1
        g = np.log(np.where(squared > 0, squared, np.nan)) / 2
        return _append_curves(second, np.hstack([x[:, :-1], g]))

    matter = latent_at_value(_MATTER, best.parameters["omega_m"])
    return model, NullModel(exact, place, np.r_[latents, matter], is_measured)


def _embed_second_null(post: JointPosterior, curve: str) -> tuple[JointModel, NullModel]:
    """The same for the null of a second `curve`. All else is at the posterior's mean."""
    model, exact = trace_joint_model(post.joint, kind=post.curve_kind.free_curve, radiation=True)
    histories = histories_of(post.average)
    assert histories is not None
    z = model.curve.z
    curves = [post.weights @ rise_at(histories, z)]
    for each in model.second.values():
        departure = np.zeros(len(z))
        if each.kind != curve:
            departure = np.asarray(post.weights @ histories.second[each.kind].tabulate(z))
        curves.append(each.to_genes(departure))
    latents = np.asarray(post.weights @ model.compute_latents(histories.parameters, len(histories)))
    add_curves = partial(_append_curves, curves)
    return model, NullModel(exact, add_curves, latents, _find_measured(post, model))


def _find_measured(post: JointPosterior, model: JointModel) -> np.ndarray:
    """Whether the prior of each latent stands for a measurement."""
    return np.array([name in post.joint.priors for name in model.free_parameters], bool)


def _append_curves(curves: Sequence[Numbers], x: np.ndarray) -> np.ndarray:
    """Each row of `x`, followed by the same `curves`."""
    return np.hstack([x, *(np.tile(curve, (len(x), 1)) for curve in curves)])


def _estimate_curve_evidence(post: JointPosterior, generator: np.random.Generator) -> Evidence:
    """`post.log_evidence`, by the quickest way that serves."""
    if post.method.evidence.is_empty:
        # Its errors were fitted, or its data changed, or its file is old.
        post = fit_with_fewer_curves(post, post.joint.free)
    if not post.method.is_exact:
        warn(
            "the curve's draws are not those of the exact likelihood, so the Bayes factor may be "
            "off by more than its error; the p-value does not use them"
        )
    record = post.method.evidence
    return estimate_evidence_from_prior(record.header, record.arrays, generator)
