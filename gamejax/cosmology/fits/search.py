"""One symbolic H(z) from several probes, by the genetic search."""

import math
import os
from collections.abc import Sequence
from numbers import Real

import jax
import numpy as np

from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import SCALES, JointLikelihood
from gamejax.cosmology.model.own_likelihood import require_chi2
from gamejax.cosmology.probes.base import Probe
from gamejax.cosmology.probes.ladder import find_ladder
from gamejax.cosmology.setups import HUBBLE
from gamejax.data.dataset import Dataset, require_errors
from gamejax.ensemble.fitting import fit_likelihood
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.execution.resources import Executor, Resources
from gamejax.search.setup import Setup
from gamejax.support.errors import InputError
from gamejax.support.parameters import Prior, central_value


def reconstruct_jointly(
    chronometers: Dataset | None = None,
    supernovae: Dataset | None = None,
    bao: Dataset | None = None,
    seed: int = 0,
    *,
    probes: Sequence[Probe] = (),
    setup: Setup = HUBBLE,
    omega_k: float | Prior = 0.0,
    h0: float | None = None,
    r_d: float | None = None,
    weighting: str = "elbow",
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Reconstruction:
    """One symbolic H(z), scored against independent probes.

    The scale of H, the supernova zero point and r_d are marginalised; `calibration` reports
    them. Without chronometers, `h0` or `r_d`, the curve is H/H₀. The paper's band has no
    meaning here, so take errors from `resample()`.

    Args:
        chronometers: H(z) in km/s/Mpc.
        supernovae: μ(z) of one sample; two would share objects.
        bao: as from `datasets.desi_bao`.
        seed: as for `reconstruct`, like `weighting` and the arguments after it.
        probes: further `Probe`s of your own.
        setup: the search. Its `offset` is not used.
        omega_k: the curvature. With a `Prior`, the fit takes its mean and each noisy copy of
            `resample` a draw from it.
        h0: H₀ in km/s/Mpc, to fix the scale where there are no chronometers.
        r_d: the sound horizon in Mpc, to fix it through the BAO instead.

    Returns:
        The `Reconstruction` of H(z).

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> fit = gj.cosmology.reconstruct_jointly(bao=gj.datasets.desi_bao(), setup=quick)
    >>> round(float(fit(0.0)), 4)
    1.0
    """
    likelihood = joint_likelihood(chronometers, supernovae, bao, probes, omega_k, h0, r_d)
    resources = Resources(progress, workers, executor, checkpoint)
    return fit_likelihood(likelihood, setup, seed, weighting, resources)


def joint_likelihood(
    chronometers: Dataset | None = None,
    supernovae: Dataset | None = None,
    bao: Dataset | None = None,
    probes: Sequence[Probe] = (),
    omega_k: float | Prior = 0.0,
    h0: float | None = None,
    r_d: float | None = None,
) -> JointLikelihood:
    """The likelihood of the arguments of `reconstruct_jointly`, checked."""
    data_by_role = {"chronometers": chronometers, "supernovae": supernovae, "bao": bao}
    parameter_names = ("omega_k", "omega_m", "sigma8", *SCALES)
    all_probes = gather_probes(data_by_role.items(), probes, parameter_names)
    if find_ladder(all_probes):
        raise InputError("the paper's search cannot use a ladder's calibrators; use infer_jointly")
    require_chi2(all_probes, "the paper's search")
    for probe in all_probes:
        require_errors(probe.data)

    curvature = central_value(omega_k)
    if not isinstance(curvature, Real) or not -1 < float(curvature) < 1:
        raise InputError(f"omega_k must be a number between -1 and 1 or a Prior, not {omega_k!r}")
    scales = {}
    if h0 is not None:
        scales["h0"] = h0
    if r_d is not None:
        scales["r_d"] = r_d
    _check_scales(scales, has_chronometers=chronometers is not None, has_bao=bao is not None)
    for probe in all_probes:
        _check_scales_are_given(probe, scales)
    parameters = jax.tree.map(np.float64, {"omega_k": omega_k, **scales})
    return JointLikelihood(all_probes, parameters)


def _check_scales(scales: dict[str, float], has_chronometers: bool, has_bao: bool) -> None:
    """Refuse an `h0` or `r_d` that is not positive, or that cannot fix the scale of H."""
    for name, value in scales.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise InputError(f"{name} must be a positive number, not {value!r}")
    if len(scales) > 1 or (scales and has_chronometers):
        raise InputError("chronometers, h0 and r_d each fix the scale of H; give only one of them")
    if "r_d" in scales and not has_bao:
        raise InputError("r_d fixes the scale of H only through BAO data; give bao, or h0")


def _check_scales_are_given(probe: Probe, scales: dict[str, float]) -> None:
    for name in probe.scale_names:
        if name not in scales:
            alternative = f"give {name} as a number, or " if name in SCALES else ""
            raise InputError(
                f"{type(probe).__name__} reads {name}, which the paper's search cannot fit; "
                f"{alternative}use infer_jointly"
            )
