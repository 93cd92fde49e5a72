"""The constants that a joint fit marginalises: H₀, r_d and the supernova zero point."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.likelihood import JointFitness, JointLikelihood, by_offset_name
from gamejax.cosmology.probes.bao import Bao
from gamejax.cosmology.probes.ladder import Ladder, compute_hubble_modulus, find_ladder
from gamejax.cosmology.probes.supernovae import Supernovae
from gamejax.ensemble.reconstruction import Reconstruction, Resampled
from gamejax.likelihood.gaussian import Linear
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError


class Calibration(NamedTuple):
    """The constants that a joint fit marginalised; `None` where its data do not fix one.

    Attributes:
        h0: H₀ in km/s/Mpc.
        r_d: the sound horizon in Mpc.
        h0_r_d: their product in km/s, which BAO fix by themselves.
        supernova_zero_point: μ − 5 log10(H₀ D_L / c), in magnitudes.
    """

    h0: float | None
    r_d: float | None
    h0_r_d: float | None
    supernova_zero_point: float | None


def calibration(fit: Reconstruction | JointPosterior) -> Calibration:
    """H₀, r_d and the supernova zero point at the averaged curve of a joint fit.

    Args:
        fit: the result of `reconstruct_jointly` or of `infer_jointly`.

    Returns:
        The constants, each `None` where the data do not fix it.
    """
    if isinstance(fit, JointPosterior):
        values = {name: float(band.value) for name, band in fit.parameters.items()}
        if find_ladder(fit.joint.probes):
            modulus = float(compute_hubble_modulus(values["h0"]))
            values[Supernovae.offset_name] = values[Ladder.offset_name] + modulus
        return Calibration(**{name: values.get(name) for name in Calibration._fields})
    likelihood = getattr(fit, "likelihood", None)
    if not isinstance(likelihood, JointLikelihood):
        raise InputError("calibration takes the result of reconstruct_jointly")
    offsets = by_offset_name(likelihood.probes, (part.offset for part in fit.residuals().values()))
    with float64():
        h0 = None if fit.quantity.relative else float(fit(0.0))
    h0_r_d = None
    if Bao.offset_name in offsets:
        # The scale of the BAO is c/(H₀ r_d).
        h0_r_d = SPEED_OF_LIGHT / offsets[Bao.offset_name]
    r_d = h0_r_d / h0 if h0_r_d and h0 else None
    return Calibration(h0, r_d, h0_r_d, offsets.get(Supernovae.offset_name))


def calibration_errors(draws: Resampled) -> Calibration:
    """The error of each constant, by the law of total variance.

    σ² = (its variance over the draws) + (the mean variance that its probe leaves it in one draw).
    """
    likelihood = draws.likelihood
    assert isinstance(likelihood, JointLikelihood)
    with float64():
        fitness = likelihood.fitness()
        hubble = np.asarray(draws.draws(np.asarray(fitness.points)))  # (draws, points)
        offsets = by_offset_name(likelihood.probes, jax.device_get(_fit_offsets(fitness, hubble)))
    h0 = hubble[:, 0]
    errors: dict[str, float] = {"h0": float(h0.std())}
    if Supernovae.offset_name in offsets:
        _, shifts, inverse_sigma = offsets[Supernovae.offset_name]
        variance_in_a_draw = np.nanmean(inverse_sigma**-2)
        errors[Supernovae.offset_name] = np.sqrt(np.nanvar(shifts) + variance_in_a_draw)
    if Bao.offset_name in offsets:
        scales, _, inverse_sigma = offsets[Bao.offset_name]
        h0_r_d = SPEED_OF_LIGHT / scales
        relative_variance = np.nanmean((scales * inverse_sigma) ** -2)
        for name, values in {"h0_r_d": h0_r_d, "r_d": h0_r_d / h0}.items():
            variance_in_a_draw = relative_variance * np.nanmean(values) ** 2
            errors[name] = np.sqrt(np.nanvar(values) + variance_in_a_draw)
    constants = calibration(draws)._asdict()
    for name, value in constants.items():
        if value:
            constants[name] = float(errors[name])
    return Calibration(**constants)


@quick_jit
def _fit_offsets(fitness: JointFitness, hubble: Array) -> list[tuple[Array, Array, Array]]:
    """For each probe: its scale, its shift, and 1/σ of the free one, each of shape `(draws,)`."""

    def fit_probe(part: Linear, prediction: Array) -> tuple[Array, Array, Array]:
        _, scale, shift = part.fit_offset(prediction)
        return scale, shift, jnp.linalg.norm(part.differentiate_by_offset(prediction))

    def fit_draw(draw: Array) -> list[tuple[Array, Array, Array]]:
        return list(map(fit_probe, fitness.parts, fitness.predictions(draw)))

    return jax.vmap(fit_draw)(hubble)
