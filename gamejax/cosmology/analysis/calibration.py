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
from gamejax.cosmology.probes.supernovae import Supernovae
from gamejax.ensemble.reconstruction import Reconstruction, Resampled
from gamejax.likelihood.gaussian import Linear, whiten
from gamejax.likelihood.offsets import Offset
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
    """H₀, r_d and the supernova zero point at the averaged curve of a joint fit."""
    if isinstance(fit, JointPosterior):
        values = {name: float(band.value) for name, band in fit.parameters.items()}
        return Calibration(*map(values.get, Calibration._fields))
    likelihood = getattr(fit, "likelihood", None)
    if not isinstance(likelihood, JointLikelihood):
        raise InputError("calibration takes the result of reconstruct_jointly")
    offsets = by_offset_name(likelihood.probes, (part.offset for part in fit.residuals().values()))
    with float64():
        h0 = None if fit.quantity.relative else float(fit(0.0))
    product = SPEED_OF_LIGHT / offsets[Bao.offset_name] if Bao.offset_name in offsets else None
    return Calibration(
        h0, product / h0 if product and h0 else None, product, offsets.get(Supernovae.offset_name)
    )


def calibration_errors(draws: Resampled) -> Calibration:
    """The error of each: its scatter over the draws, and what its probe leaves of it in one."""
    likelihood = draws.likelihood
    assert isinstance(likelihood, JointLikelihood)
    with float64():
        fitness = likelihood.fitness()
        hubble = np.asarray(draws.draws(np.asarray(fitness.points)))
        offsets = by_offset_name(likelihood.probes, jax.device_get(_offsets(fitness, hubble)))
    errors: dict[str, float] = {"h0": float(hubble[:, 0].std())}
    if Supernovae.offset_name in offsets:
        _, shifts, precision = offsets[Supernovae.offset_name]
        errors[Supernovae.offset_name] = np.sqrt(np.nanvar(shifts) + np.nanmean(precision**-2))
    if Bao.offset_name in offsets:
        scales, _, precision = offsets[Bao.offset_name]
        product, own = SPEED_OF_LIGHT / scales, np.nanmean((scales * precision) ** -2)
        for name, values in {"h0_r_d": product, "r_d": product / hubble[:, 0]}.items():
            errors[name] = np.sqrt(np.nanvar(values) + own * np.nanmean(values) ** 2)
    found = calibration(draws)._asdict()
    return Calibration(*(value and float(errors[name]) for name, value in found.items()))


@quick_jit
def _offsets(fitness: JointFitness, hubble: Array) -> list[tuple[Array, Array, Array]]:
    """For each probe and each row of `hubble`: its scale, its shift, and 1/σ of the free one."""

    def one(part: Linear, model: Array) -> tuple[Array, Array, Array]:
        _, scale, shift = part.fit_offset(model)
        change = part.unit if part.offset is Offset.ADDITIVE else whiten(part.design, model)
        return scale, shift, jnp.linalg.norm(change)

    return jax.vmap(lambda row: list(map(one, fitness.parts, fitness.predictions(row))))(hubble)
