"""One H(z) from several probes."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from gamejax.cosmology.history import SPEED_OF_LIGHT
from gamejax.cosmology.joint_likelihood import JointLikelihood, Scale
from gamejax.cosmology.priors import Prior, central
from gamejax.cosmology.probes import BUILT_IN, Bao, Probe, Supernovae
from gamejax.data.dataset import About, Dataset, described
from gamejax.ensemble.fitting import fit_likelihood
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.errors import InputError
from gamejax.likelihood.gaussian import check_offset
from gamejax.presets import HUBBLE
from gamejax.search.scheduling import Resources
from gamejax.search.setup import Setup

_WRONG_KIND = {"chronometers": "distance-modulus", "supernovae": "hubble"}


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
    executor: Any = None,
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

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> fit = gj.cosmology.reconstruct_jointly(bao=gj.datasets.desi_bao(), setup=quick)
    >>> round(float(fit(0.0)), 4)
    1.0
    """
    likelihood = joint_likelihood(chronometers, supernovae, bao, probes, omega_k, Scale(h0, r_d))
    resources = Resources(progress, workers, executor, checkpoint)
    return fit_likelihood(likelihood, setup, seed, weighting, resources)


def joint_likelihood(
    chronometers: Dataset | None = None,
    supernovae: Dataset | None = None,
    bao: Dataset | None = None,
    probes: Sequence[Probe] = (),
    omega_k: float | Prior = 0.0,
    scale: Scale = Scale(),  # noqa: B008
) -> JointLikelihood:
    """The likelihood of the arguments of `reconstruct_jointly`, checked."""
    given = {"chronometers": chronometers, "supernovae": supernovae, "bao": bao}
    named = [(role, _built_in(role, data)) for role, data in given.items() if data is not None]
    named += [(type(probe).__name__, _own(probe)) for probe in probes]
    if not named:
        raise InputError("a joint fit needs chronometers, supernovae, bao or probes")
    if not isinstance(central(omega_k), Real) or not -1 < central(omega_k) < 1:
        raise InputError(f"omega_k must be a number between -1 and 1 or a Prior, not {omega_k!r}")
    _check_scale(scale, chronometers is not None, bao is not None)
    omega_k, scale = jax.tree.map(np.float64, (omega_k, scale))
    return JointLikelihood(_uniquely_named(named), omega_k, scale)


def _built_in(role: str, data: Dataset) -> Probe:
    if role == "supernovae" and isinstance(data, list | tuple):
        raise InputError("give one supernova set: published sets share objects, so cannot be added")
    if not isinstance(data, Dataset):
        raise InputError(f"{role} must be a Dataset, not {type(data).__name__}")
    if data.about.kind == _WRONG_KIND.get(role) or (role != "bao" and data.about.quantities):
        raise InputError(
            f"{data.about.name} cannot serve as {role}; check the order of the arguments"
        )
    if role != "chronometers" and data.x.min() <= 0:
        raise InputError(f"{role} need z > 0, but row {int(data.x.argmin())} has {data.x.min()}")
    return _own(BUILT_IN[role](data))


def _own(probe: Probe) -> Probe:
    if not isinstance(probe, Probe) or not isinstance(probe.data, Dataset):
        raise InputError(f"a probe must be a Probe holding a Dataset, not {probe!r}")
    check_offset(probe.offset)
    if probe.data.x.min() < 0:
        raise InputError(f"{probe.data.about.name} has a negative redshift, {probe.data.x.min()}")
    return probe


def _check_scale(scale: Scale, chronometers: bool, bao: bool) -> None:
    given = {name: value for name, value in scale._asdict().items() if value is not None}
    for name, value in given.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise InputError(f"{name} must be a positive number, not {value!r}")
    if len(given) + chronometers > 1:
        raise InputError("chronometers, h0 and r_d each fix the scale of H; give only one of them")
    if "r_d" in given and not bao:
        raise InputError("r_d fixes the scale of H only through BAO data; give bao, or h0")


def _uniquely_named(named: list[tuple[str, Probe]]) -> tuple[Probe, ...]:
    """Results are reported by name, so unnamed data take their role, and repeats a number."""
    probes: dict[str, Probe] = {}
    for role, probe in named:
        name = role if probe.data.about.name == About().name else probe.data.about.name
        name += f" {len(probes) + 1}" if name in probes else ""
        probes[name] = eqx.tree_at(lambda p: p.data, probe, described(probe.data, name=name))
    return tuple(probes.values())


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


def calibration(fit: Reconstruction) -> Calibration:
    """H₀, r_d and the supernova zero point at the averaged curve of a joint fit."""
    likelihood = getattr(fit, "_likelihood", None)
    if not isinstance(likelihood, JointLikelihood):
        raise InputError("calibration takes the result of reconstruct_jointly")
    each = zip(likelihood.probes, fit.residuals().values(), strict=True)
    offsets = {type(probe): part.offset for probe, part in each}
    with jax.enable_x64(True):
        h0 = None if fit._meaning.relative else float(fit(0.0))
    product = SPEED_OF_LIGHT / offsets[Bao] if Bao in offsets else None
    return Calibration(
        h0, product / h0 if product and h0 else None, product, offsets.get(Supernovae)
    )
