"""The posterior of one H(z), and of parameters, from several probes."""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from gamejax.cosmology.fits.posterior import JointMethod, JointPosterior, load_joint_posterior
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.forward_model import JointModel, build_joint_model, residuals_of_draws
from gamejax.cosmology.model.gathering import check_overlaps, gather_probes
from gamejax.cosmology.model.histories import Histories
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.probe_errors import error_models
from gamejax.cosmology.model.unknowns import NAMES, check_parameters, choose_curve
from gamejax.cosmology.probes.base import Probe
from gamejax.data.dataset import Dataset
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Executor, Resources
from gamejax.inference.dispatch import run_or_resume
from gamejax.inference.genes.families import GENES
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.noise.models import ErrorModel
from gamejax.inference.noise.reweighting import (
    datasets_with_fitted_errors,
    marginalise_errors,
    options_of,
)
from gamejax.inference.nonlinear.sampling import FULL, Effort, PosteriorDraws, draw_exact_posterior
from gamejax.inference.posterior.fitted_errors import FittedErrors
from gamejax.support.arguments import check_seed
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Parameter
from gamejax.support.precision import in_float64
from gamejax.support.record import Record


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
    curve: str | None = None,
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
        supernovae: μ(z) of one sample. Its zero point is always fitted.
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
            assumes only FLRW distances.
        h0: H(0) in km/s/Mpc. A local H₀ is not quite that, and `diagnostics()` warns if the curve
            meets it by a jump below the other data.
        omega_m: Ωm, which counts the neutrino.
        omega_b: ω_b = Ω_b h². With BAO it gives r_d, as the CMB does.
        r_d: the sound horizon in Mpc.
        omega_k: the curvature.
        sigma8: σ8 today.
        gamma: the growth index, for f = Ωm(z)^γ. Without it, growth follows general relativity.

    >>> import gamejax as gj
    >>> post = gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), cmb=gj.datasets.cmb_prior())
    >>> round(float(post.parameters["r_d"].value))
    147
    """
    sets: Sequence[Dataset | None] = growth if isinstance(growth, list | tuple) else [growth]
    roles = {"chronometers": chronometers, "supernovae": supernovae, "bao": bao, "cmb": cmb}
    others = [*(("growth", each) for each in sets), ("slopes", slopes)]
    every = gather_probes([*roles.items(), *others], probes, NAMES)
    check_overlaps(every)
    densities = {
        "omega_m": omega_m,
        "omega_b": omega_b,
        "omega_k": 0.0 if omega_k is None else omega_k,
    }
    given = check_parameters(densities | {"h0": h0, "r_d": r_d, "sigma8": sigma8, "gamma": gamma})
    kind, likelihood = choose_curve(curve, every, given), JointLikelihood(every, given)
    errors = error_models(every, noise, outliers)
    resources = Resources(progress, workers, executor, checkpoint)
    return infer_likelihood(likelihood, kind, check_seed(seed), FULL, resources, errors)


def infer_likelihood(
    likelihood: JointLikelihood,
    kind: CurveKind,
    seed: int,
    effort: Effort,
    resources: Resources,
    errors: Sequence[ErrorModel] = (),
) -> JointPosterior:
    def identity() -> dict[str, object]:
        parameters = sorted(likelihood.parameters), fingerprint(likelihood.parameters)
        labels = [repr(data.about) for data in likelihood.datasets]
        data = fingerprint(likelihood.identity), likelihood.code, labels
        method = {"seed": seed, "curve": kind.value, "errors": options_of(errors)}
        return {"data": data, "parameters": parameters, **method}

    span = kind.span(float(likelihood.x_range[1]))
    if any(each.is_fitted for each in errors):
        work = partial(_sampled_with_errors, likelihood, errors, kind, span, seed, effort)
        header, arrays = run_or_resume(work, identity, resources)
        likelihood = likelihood.with_datasets(datasets_with_fitted_errors(errors, arrays))
        return load_joint_posterior(header, arrays, likelihood)
    with in_float64():
        model = jax.device_get(build_joint_model(likelihood, kind))
    work = partial(_sampled, model, span, seed, effort)
    return load_joint_posterior(*run_or_resume(work, identity, resources), likelihood)


def _sampled(
    model: JointModel, span: float, seed: int, effort: Effort, spread: BlockRunner
) -> Record:
    return _record(
        model, draw_exact_posterior(model, model.kind.prior, effort, seed, spread), span, seed
    )


def _sampled_with_errors(
    likelihood: JointLikelihood,
    errors: Sequence[ErrorModel],
    kind: CurveKind,
    span: float,
    seed: int,
    effort: Effort,
    spread: BlockRunner,
) -> Record:
    def fit(
        data: list[Dataset], _: bool
    ) -> tuple[tuple[JointModel, PosteriorDraws], dict[int, np.ndarray]]:
        now = likelihood.with_datasets(data)
        model = jax.device_get(build_joint_model(now, kind))
        found = draw_exact_posterior(model, kind.prior, effort, seed, spread)
        probes = {i: probe for i, probe in enumerate(now.probes) if errors[i].is_fitted}
        return (model, found), residuals_of_draws(model, probes, found.g, found.latents)

    generator = np.random.default_rng((seed, 1))
    (model, found), fitted = marginalise_errors(errors, fit, generator, trials=False)
    draws, states = fitted.pairs(effort.draws, generator)
    found = found._replace(sums=found.sums.take(draws), latents=found.latents[draws])
    return _record(model, found, span, seed) | fitted.record(errors, states)


def _record(model: JointModel, found: PosteriorDraws, span: float, seed: int) -> Record:
    prior, count = model.kind.prior, len(found.latents)
    sums = dataclasses.replace(found.sums, axis=found.sums.axis * span)
    histories = Histories(sums, jax.device_get(_parameters(model, found.latents)), model.kind)
    method = JointMethod(
        np.array(seed),
        (*(formula for formula, _ in prior.always), *GENES),
        "g",
        np.array(found.sweeps),
        np.array(found.mixing),
        FittedErrors(),
        np.array([found.effective_members, found.stages]),
    )
    weights = Record(arrays={"weights": np.full(count, 1 / count)})
    return method.record() | weights | histories.record().under("members")


@quick_jit
def _parameters(model: JointModel, latents: jax.Array) -> dict[str, Any]:
    return jax.vmap(model.parameters)(latents)
