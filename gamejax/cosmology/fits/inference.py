"""The posterior of one H(z), and of parameters, from several independent probes.

The unknowns are a sum of genes g(z), which sets ln H or the dark energy density, and parameters θ:

    p(g, θ | data) ∝ p(g) p(θ) Π_probes exp(−χ²_probe(g, θ)/2).

This module gathers the probes into a `Model`, has it sampled as `infer` would, and records the
draws as expansion histories.
"""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import jax
import numpy as np

from gamejax.cosmology.fits.anchors import check_ladder_anchors
from gamejax.cosmology.fits.posterior import JointMethod, JointPosterior, load_joint_posterior
from gamejax.cosmology.model.departures import Departures
from gamejax.cosmology.model.gathering import check_overlaps, gather_probes
from gamejax.cosmology.model.histories import Histories
from gamejax.cosmology.model.joint_model import JointModel
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import AnyCurve, BinnedW, Parametric
from gamejax.cosmology.model.predictions import predict_probes
from gamejax.cosmology.model.probe_errors import build_error_models
from gamejax.cosmology.model.second_curves import check_free
from gamejax.cosmology.model.unknowns import NAMES, check_parameters, choose_curve
from gamejax.cosmology.probes.base import Probe
from gamejax.data.dataset import Dataset
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Executor, Resources
from gamejax.inference.extension import (
    FULL,
    GENES,
    BlockRunner,
    Effort,
    ErrorModel,
    FittedErrors,
    PosteriorDraws,
    datasets_with_fitted_errors,
    list_error_options,
    marginalise_errors,
    nest_evidence,
    run_or_resume,
    sample_model,
)
from gamejax.support.arguments import check_seed
from gamejax.support.parameters import Parameter
from gamejax.support.precision import in_float64
from gamejax.support.record import Record

# Twice the members of a user's model, which steadies the tails of w. A history is smooth enough
# for the chains to see it in 32 rows, and needs no larger size.
EFFORT = Effort(
    FULL.size._replace(rows=32, members=2048, sweeps=192, most_sweeps=1024),
    FULL.draws,
    tail_moves=48,
    retries=1,
    redrawing_rounds=28,
)


def infer_jointly(
    chronometers: Dataset | None = None,
    supernovae: Dataset | None = None,
    bao: Dataset | None = None,
    seed: int = 0,
    *,
    cmb: Dataset | None = None,
    growth: Dataset | list[Dataset] | None = None,
    slopes: Dataset | None = None,
    probes: Sequence[Probe] = (),
    noise: str | Mapping[str, str] = "given",
    outliers: bool | Collection[str] = False,
    curve: str | BinnedW | None = None,
    free: str | Collection[str] = (),
    h0: Parameter | None = None,
    omega_m: Parameter | None = None,
    omega_b: Parameter | None = None,
    r_d: Parameter | None = None,
    omega_k: Parameter = 0.0,
    sigma8: Parameter | None = None,
    gamma: Parameter | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> JointPosterior:
    """The posterior of H(z) from independent probes, with parameters fitted beside the curve.

    A parameter is fixed by a number, or has a `Prior` that the data update. One that is left out
    is fitted with a vague prior, if the data need it. Where nothing fixes H₀, the curve is H/H₀.

    Args:
        chronometers: H(z) in km/s/Mpc.
        supernovae: μ(z) of one sample. Its zero point is always fitted. A ladder, as from
            `datasets.pantheon_shoes`, fixes H₀ and `absolute_magnitude`.
        bao: as from `datasets.desi_bao`.
        seed: as for `infer`, like `progress` and the arguments after it.
        cmb: as from `datasets.cmb_prior`.
        growth: fσ8(z), as from `datasets.growth`; or a list of sets that share no galaxies.
        slopes: dH/dz in km/s/Mpc.
        probes: further `Probe`s of your own.
        noise: as for `infer`, for each probe but the CMB; or for some, by their argument or their
            data's name, as `{"supernovae": "scatter"}`. Each has its own, as `supernovae_scatter`.
        outliers: the same: `True`, or some names.
        curve: what the genes stand for. `"dark-energy"` is ln ρ_de at all redshifts, beside matter,
            radiation and a neutrino; it is the default with `cmb`, `growth` or `omega_m`.
            `"signed-dark-energy"` is ρ_de itself, which may change sign. `"hubble"` is ln H, and
            assumes only FLRW distances. `"flexible-dark-energy"` has a wider prior on w. `"lcdm"`,
            `"w0wa"` and a `BinnedW` have parameters in place of genes.
        free: second curves to fit beside it, which `curves` then holds. `"duality"` is
            η(z) = D_L/((1 + z) D_M) of the supernovae, with η(0) = 1. `"magnitude"` is the same
            freedom, read as M_B(z) − M_B(0). `"gravity"` is G_eff/G in the growth equation.
        h0: H(0) in km/s/Mpc. A local H₀ is not quite that, and `diagnostics()` warns if the curve
            meets it by a jump below the other data.
        omega_m: Ωm, which counts the neutrino.
        omega_b: ω_b = Ω_b h². With BAO it gives r_d, as the CMB does.
        r_d: the sound horizon in Mpc.
        omega_k: the curvature.
        sigma8: σ8 today.
        gamma: the growth index, for f = Ωm(z)^γ. Without it, growth follows general relativity.

    Returns:
        The `JointPosterior`, whose draws each have a curve and its parameters.

    >>> import gamejax as gj
    >>> post = gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), cmb=gj.datasets.cmb_prior())
    >>> round(float(post.parameters["r_d"].value))
    147
    """
    growth_sets: Sequence[Dataset | None] = growth if isinstance(growth, list | tuple) else [growth]
    roles_and_data = [
        ("chronometers", chronometers),
        ("supernovae", supernovae),
        ("bao", bao),
        ("cmb", cmb),
    ]
    roles_and_data += [("growth", data) for data in growth_sets]
    roles_and_data.append(("slopes", slopes))
    all_probes = gather_probes(roles_and_data, probes, NAMES)
    check_overlaps(all_probes)

    parameters = check_parameters(
        {
            "omega_m": omega_m,
            "omega_b": omega_b,
            "omega_k": 0.0 if omega_k is None else omega_k,
            "h0": h0,
            "r_d": r_d,
            "sigma8": sigma8,
            "gamma": gamma,
        }
    )
    kind = choose_curve(curve, all_probes, parameters)
    likelihood = JointLikelihood(all_probes, parameters, check_free(free, all_probes, parameters))
    check_ladder_anchors(likelihood)
    errors = build_error_models(all_probes, noise, outliers)
    resources = Resources(progress, workers, executor, checkpoint)
    return infer_likelihood(likelihood, kind, check_seed(seed), EFFORT, resources, errors)


def infer_likelihood(
    likelihood: JointLikelihood,
    kind: AnyCurve,
    seed: int,
    effort: Effort,
    resources: Resources,
    errors: Sequence[ErrorModel] = (),
) -> JointPosterior:
    """The work of `infer_jointly`, once its arguments are checked.

    Args:
        likelihood: the probes, and the parameters that were given.
        kind: what the genes stand for.
        seed: of every random draw.
        effort: how long to sample, and how many draws to keep.
        resources: where to run, and any checkpoint.
        errors: an error model for each probe, or none to take all errors as given.
    """

    def describe_job() -> dict[str, object]:
        """What a checkpoint must share with this run to be resumed."""
        labels = [repr(data.about) for data in likelihood.datasets]
        return {
            "data": (fingerprint(likelihood.identity), likelihood.code, labels),
            "parameters": (sorted(likelihood.parameters), fingerprint(likelihood.parameters)),
            "seed": seed,
            "curve": kind.value,
            "errors": list_error_options(errors),
        } | ({"free": likelihood.free} if likelihood.free else {})

    fits_errors = any(error_model.is_fitted for error_model in errors)
    if fits_errors:
        sample = partial(_sample_with_fitted_errors, likelihood, errors, kind, seed, effort)
    else:
        with in_float64():
            model = JointModel(likelihood, kind)
        sample = partial(_sample_with_given_errors, model, seed, effort)

    header, arrays = run_or_resume(sample, describe_job, resources)
    if fits_errors:
        likelihood = likelihood.with_datasets(datasets_with_fitted_errors(errors, arrays))
    return load_joint_posterior(header, arrays, likelihood)


def _sample_with_given_errors(
    model: JointModel, seed: int, effort: Effort, run_blocks: BlockRunner
) -> Record:
    draws = sample_model(model, effort, seed, run_blocks)
    return _record_draws(model, draws, seed) | nest_evidence(draws.report.evidence)


def _sample_with_fitted_errors(
    likelihood: JointLikelihood,
    errors: Sequence[ErrorModel],
    kind: AnyCurve,
    seed: int,
    effort: Effort,
    run_blocks: BlockRunner,
) -> Record:
    def fit_datasets(
        datasets: list[Dataset], _rough: bool
    ) -> tuple[tuple[JointModel, PosteriorDraws], dict[int, np.ndarray]]:
        """The fit at these errors, and its residuals for each probe whose errors are fitted."""
        current = likelihood.with_datasets(datasets)
        model = JointModel(current, kind)
        draws = sample_model(model, effort, seed, run_blocks)
        expansion, parameters = model.compute_drawn_histories(draws)
        for name, curve in model.select_second(draws.curves).items():
            parameters[name] = model.second[name].read(curve.at_nodes)
        fitted = [i for i, error_model in enumerate(errors) if error_model.is_fitted]
        predictions = predict_probes(current, model.curve.z, expansion, parameters, fitted)
        residuals = {
            i: datasets[i].y - np.asarray(prediction)
            for i, prediction in zip(fitted, predictions, strict=True)
        }
        return (model, draws), residuals

    generator = np.random.default_rng((seed, 1))
    last_fit, fitted_errors = marginalise_errors(errors, fit_datasets, generator, trials=False)
    model, draws = last_fit
    # Resample the curves, each together with a state of the errors.
    kept, error_states = fitted_errors.pairs(effort.draws, generator)
    curves = tuple(
        curve._replace(sums=curve.sums.take(kept), at_nodes=curve.at_nodes[kept])
        for curve in draws.curves
    )
    draws = draws._replace(curves=curves, latents=draws.latents[kept])
    # The sampler's evidence is left out, since it holds the errors fixed.
    return _record_draws(model, draws, seed) | fitted_errors.record(errors, error_states)


def _record_draws(model: JointModel, draws: PosteriorDraws, seed: int) -> Record:
    """The draws with equal weights, as `load_joint_posterior` reads them."""
    sums = None
    # A file always names some families of genes.
    genes: tuple[str, ...] = GENES
    if not isinstance(model.curve.kind, Parametric):
        curve = draws.curves[0]
        # The sampler's axis is in units of the span.
        sums = dataclasses.replace(curve.sums, axis=curve.sums.axis * model.curve.span)
        genes = curve.genes
    _, parameters = jax.device_get(model.compute_drawn_histories(draws))
    second = {}
    for name, of_second in model.select_second(draws.curves).items():
        second_kind = model.second[name].kind
        second[second_kind.value] = Departures(of_second.sums, second_kind)
    histories = Histories(sums, parameters, model.curve.kind, second)

    method = JointMethod(
        np.array(seed),
        genes,
        "g",
        np.array(draws.report.sweeps),
        draws.report.mixing.numbers,
        FittedErrors(),
        trace=draws.report.mixing.trace,
        correction=np.array([draws.report.effective_members, draws.report.stages]),
        is_exact=np.array(draws.report.is_exact, float),
    )
    count = len(draws.latents)
    weights = Record(arrays={"weights": np.full(count, 1 / count)})
    return method.record() | weights | histories.record().under("members")
