"""Is ΛCDM enough? A Bayes factor, and a p-value that needs no fits of mocks.

The Bayes factor is the posterior's evidence over ΛCDM's, both with the exact likelihood. The
p-value's statistic is the same factor with the likelihood linearised about the best ΛCDM, whose
distribution under ΛCDM is known. A poor linearisation of the curve can cost that test power, but
leaves it valid.
"""

import dataclasses
import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.fits.inference import infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.joint_model import JointModel, trace_joint_model, whiten_measurements
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import LCDM, Parametric
from gamejax.cosmology.model.unknowns import build_vague_prior, latent_at_value
from gamejax.execution.resources import Resources
from gamejax.inference.extension import (
    LIGHT,
    CurvePrior,
    Evidence,
    NullModel,
    estimate_evidence_from_prior,
    estimate_tail,
)
from gamejax.support.arguments import check_seed
from gamejax.support.arrays import is_traced, move_to_host
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64

_MATTER = build_vague_prior("omega_m")
_DECISIVE_SIGMA = 5
_LARGEST_DISAGREEMENT = 3


@dataclasses.dataclass(frozen=True)
class NullTest:
    """How the data of a joint posterior speak against ΛCDM.

    Attributes:
        log_bayes_factor: ln of the curve's evidence over ΛCDM's. Above 0 it favours the curve. It
            depends on the width of the curve's prior far more than p does.
        log_bayes_factor_error: its sampling error.
        p_value: how often data from ΛCDM give as large a `statistic`.
        error: its sampling error.
        sigma: the same as a two-sided Gaussian σ. It stays finite where p underflows to 0. Beyond
            5 it takes the errors to be Gaussian farther out than anyone has checked them.
        statistic: ln(Bayes factor) in the model linearised about the best ΛCDM.
    """

    log_bayes_factor: float
    log_bayes_factor_error: float
    p_value: float
    error: float
    sigma: float
    statistic: float


def null_test(post: JointPosterior, curve: str | None = None, seed: int = 0) -> NullTest:
    """Test ΛCDM against the free curve of a joint posterior.

    ΛCDM has the same data, parameters and priors. Errors that were fitted are held at their
    central values.

    Args:
        post: the result of `infer_jointly`.
        curve: which curve to test. `None` is the expansion history, and the only choice.
        seed: fixes the draws.

    Returns:
        The Bayes factor and the p-value, each with its error.
    """
    if not isinstance(post, JointPosterior):
        raise InputError(
            f"null_test needs the result of infer_jointly, not a {type(post).__name__}; give it "
            "the same data, or use lcdm_p_value"
        )
    if post.joint.free:
        raise InputError("null_test takes no posterior with a second curve")
    if curve is not None:
        raise InputError(
            f"this posterior has no second curve {curve!r}; leave curve out to test its expansion "
            "history against ΛCDM"
        )
    if curve is None and post.curve_kind == LCDM:
        raise InputError("this posterior is ΛCDM itself; fit another curve, or use compare_models")
    if is_traced(post):
        raise InputError("the null test is sampled, so jit and grad cannot follow it")
    for_tail, for_lcdm, for_curve = np.random.default_rng(check_seed(seed)).spawn(3)
    post = move_to_host(post)
    with in_float64():
        model, lcdm = _embed_lcdm(post, best_fit(post))
        bank, y = lcdm.compare_with(_describe_departures(post, model))
        of_lcdm = lcdm.estimate_evidence(for_lcdm)
        of_curve = _estimate_curve_evidence(post, for_curve)
    (statistic,) = bank.compute_log_bayes_factors(y[None])
    tail = estimate_tail(bank, statistic, for_tail)
    p_value = math.exp(tail.log_p)
    log_bayes_factor = of_curve.value - of_lcdm.value
    if tail.sigma < _DECISIVE_SIGMA and abs(log_bayes_factor - statistic) > _LARGEST_DISAGREEMENT:
        warn(
            f"ln(Bayes factor) is {log_bayes_factor:.1f}, but {statistic:.1f} once linearised "
            "about the best ΛCDM, as happens where its Ωm is near 0 or 1. The p-value may "
            "understate the evidence; compare lcdm_p_value"
        )
    return NullTest(
        log_bayes_factor=log_bayes_factor,
        log_bayes_factor_error=math.hypot(of_curve.error, of_lcdm.error),
        p_value=p_value,
        error=p_value * tail.relative_error,
        sigma=tail.sigma,
        statistic=float(statistic),
    )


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
    """
    model, exact = trace_joint_model(post.joint, kind=post.curve_kind.free_curve, radiation=True)
    z = model.curve.z
    latents = model.compute_latents(best.parameters, 1)[0]
    is_measured = np.array([name in post.joint.priors for name in model.free_parameters], bool)
    if model.curve.kind.has_matter:
        add_flat_curve = partial(np.pad, pad_width=((0, 0), (0, len(z))))
        return model, NullModel(exact, add_flat_curve, latents, is_measured)

    def place(x: np.ndarray) -> np.ndarray:
        omega_m = _MATTER.median * np.exp(_MATTER.log_sigma * x[:, -1:])
        omega_k = np.reshape(model.read_parameters(x).get("omega_k", 0.0), (-1, 1))
        squared = omega_m * ((1 + z) ** 3 - 1) + omega_k * ((1 + z) ** 2 - 1) + 1
        return np.hstack([x[:, :-1], np.log(np.where(squared > 0, squared, np.nan)) / 2])

    matter = latent_at_value(_MATTER, best.parameters["omega_m"])
    return model, NullModel(exact, place, np.r_[latents, matter], is_measured)


def _estimate_curve_evidence(post: JointPosterior, generator: np.random.Generator) -> Evidence:
    """`post.log_evidence`, by the quickest way that serves."""
    if post.method.evidence.is_empty:
        # Its errors were fitted, or its data changed, or its file is old.
        quietly = Resources(progress=False)
        post = infer_likelihood(post.joint, post.curve_kind, post.seed, LIGHT, quietly)
    if not post.method.is_exact:
        warn(
            "the curve's draws are not those of the exact likelihood, so the Bayes factor may be "
            "off by more than its error; the p-value does not use them"
        )
    record = post.method.evidence
    return estimate_evidence_from_prior(record.header, record.arrays, generator)
