"""What a survey would say of w(z), and how often it would reject ΛCDM, if some model were true.

The survey's values are replaced by the truth's predictions, which gives the *noiseless* fit. Mocks
add noise to those, and are fitted as one batch.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import equinox as eqx
import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.analysis.null_tests import draw_sigmas
from gamejax.cosmology.analysis.truth import ROLES, Truth, predict_survey
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.cosmology.fits.batch import fit_joint_batch
from gamejax.cosmology.fits.batch_result import JointBatch
from gamejax.cosmology.fits.inference import infer_jointly
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.parametric import LCDM, read_curve
from gamejax.cosmology.model.unknowns import check_parameters
from gamejax.data.dataset import Dataset, with_values
from gamejax.data.mocks import noise
from gamejax.execution.resources import Executor, Resources
from gamejax.results.band import Band
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.arrays import real_array
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Prior

_POINTS = 41
_TRUE_PARAMETERS = ("h0", "omega_m", "omega_k")
_TESTED_MOCKS = 4000


@dataclasses.dataclass(frozen=True, repr=False)
class Forecast:
    """What a survey would find. Unless said, each array has the shape of `z`.

    Attributes:
        z: the redshifts, from 0 to the last of the survey.
        true_w: the truth there.
        w: each mock's band, of shape `(mocks, len(z))`.
        response: how much of a true change in w near z would show. Where it is low, the band is
            narrow because of the prior and not of the survey.
        sigmas: the significance of `null_test` on each of many mocks, in σ.
        batch: the mocks' posteriors, for any other quantity.
        noiseless: the posterior of data that equal the truth.
    """

    z: np.ndarray
    true_w: np.ndarray
    w: Band
    response: np.ndarray
    sigmas: np.ndarray
    batch: JointBatch
    noiseless: JointPosterior

    @property
    def w_error(self) -> np.ndarray:
        """Half the width of the 68% band of w, in the median mock."""
        return np.asarray(np.median(self.w.sigma, axis=0))

    @property
    def coverage(self) -> np.ndarray:
        """The share of mocks whose 68% band holds the true w."""
        return np.asarray(np.mean((self.w.lower <= self.true_w) & (self.true_w <= self.w.upper), 0))

    def rejection_rate(self, sigma: ArrayLike = 3.0) -> np.ndarray:
        """The share of mocks in which `null_test` rejects ΛCDM at `sigma` or more."""
        thresholds = real_array("sigma", sigma)
        return np.asarray(np.mean(self.sigmas >= thresholds[..., None], axis=-1))

    def __repr__(self) -> str:
        best = np.argmin(self.w_error)
        return (
            f"<Forecast mocks: {len(self.batch)}; error of w: {self.w_error[0]:.2g} today, "
            f"{self.w_error[best]:.2g} at z = {self.z[best]:.2f}; "
            f"LCDM rejected at 3 sigma: {self.rejection_rate(3):.1%}>"
        )


def forecast(
    truth: W0WaCDM,
    mocks: int = 300,
    seed: int = 0,
    *,
    w: Callable[[np.ndarray], ArrayLike] | None = None,
    error_scale: float | Mapping[str, float] = 1.0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    **survey: Any,
) -> Forecast:
    """How tight w(z) would be, and how often ΛCDM would be rejected, if `truth` were true.

    Args:
        truth: the true H₀, densities and dark energy.
        mocks: how many to fit.
        seed: fixes their noise.
        w: the true equation of state as any function of z, in place of that of `truth`.
        error_scale: a factor on the errors of each probe but the CMB; or on those of some, by their
            argument, as `{"bao": 0.5}`.
        progress: as for `infer`, like `workers` and `executor`.
        survey: the arguments of `infer_jointly`. Of the data, only z and the errors are used.
            A prior on H₀, Ωm or Ω_k is centred on the truth. Any other parameter that is given is
            taken to be true. A second curve is at its null.

    Returns:
        The `Forecast`. For `curve="hubble"`, its w assumes the true Ωm.
    """
    if not isinstance(truth, W0WaCDM):
        raise InputError(f"truth must be a W0WaCDM, not {type(truth).__name__}")
    count = check_count("mocks", mocks, 2)
    seed = check_seed(seed)
    if survey.get("noise", "given") != "given" or survey.get("outliers"):
        raise InputError("a forecast takes the errors as given; for larger ones, use error_scale")
    check_parameters({name: getattr(truth, name) for name in _TRUE_PARAMETERS})
    if survey.get("curve") is not None and read_curve(survey["curve"]) == LCDM:
        raise InputError(
            "ΛCDM has no w to forecast, and cannot reject itself; choose another curve"
        )
    universe = Truth(truth, w)
    survey = predict_survey(universe, _centre_priors(truth, _scale_errors(survey, error_scale)))
    noiseless = infer_jointly(
        **survey, seed=seed, progress=progress, workers=workers, executor=executor
    )

    generator = np.random.default_rng((seed, 1))
    datasets = noiseless.joint.datasets
    ys = [np.hstack([data.y + noise(data, generator) for data in datasets]) for _ in range(count)]
    batch = fit_joint_batch(noiseless, np.array(ys), seed, Resources(progress, workers, executor))
    z = np.linspace(0, float(last_free_redshift(noiseless)), _POINTS)
    omega_m = None if "omega_m" in noiseless.parameter_draws else float(truth.omega_m)
    return Forecast(
        z=z,
        true_w=universe.evaluate_w(z),
        w=batch.w(z, omega_m),
        response=noiseless.response(z),
        sigmas=draw_sigmas(noiseless, _TESTED_MOCKS, generator),
        batch=batch,
        noiseless=noiseless,
    )


def _centre_priors(truth: W0WaCDM, survey: dict[str, Any]) -> dict[str, Any]:
    """The `survey` with its priors on the truth. It warns of a fixed value that is not true."""
    centred = {}
    for name in _TRUE_PARAMETERS:
        true_value = float(getattr(truth, name))
        given = survey.get(name, 0.0 if name == "omega_k" else None)
        if isinstance(given, Prior):
            centred[name] = Prior(true_value, given.sigma)
        elif isinstance(given, Real) and not math.isclose(given, true_value):
            warn(
                f"the fits hold {name} at {float(given):g}, but it is truly {true_value:g}, so "
                "they will mistake that for dark energy; give it a prior, or the true value"
            )
    return survey | centred


def _scale_errors(survey: dict[str, Any], scale: float | Mapping[str, float]) -> dict[str, Any]:
    present = [role for role in (*ROLES, "probes") if survey.get(role) not in (None, (), [])]
    if not isinstance(scale, Mapping):
        scale = {role: scale for role in present if role != "cmb"}
    scaled = dict(survey)
    for role, given in scale.items():
        factor = real_array("error_scale", given)
        if role not in present or factor.ndim or not 0 < factor < np.inf:
            raise InputError(
                f"error_scale must give a positive number for some of {', '.join(present)}, "
                f"not {given!r} for {role!r}"
            )
        scaled[role] = _stretch_errors(survey[role], float(factor))
    return scaled


def _stretch_errors(source: Any, factor: float) -> Any:
    """A data set, a probe or a list of those, with errors that are `factor` times larger."""
    if isinstance(source, Dataset):
        return with_values(source, sigma=factor * source.sigma)
    if isinstance(source, list | tuple):
        return [_stretch_errors(each, factor) for each in source]
    if not isinstance(getattr(source, "data", None), Dataset):
        return source  # `infer_jointly` says what is wrong with it.
    return eqx.tree_at(lambda probe: probe.data, source, _stretch_errors(source.data, factor))
