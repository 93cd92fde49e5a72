"""The entry point for fitted errors, which lets the data choose between constant and varying noise.

The curve is first fitted with one level. If its residuals vary in size, brief fits alternate with
the mode of a profile until the two agree, and the curve and the profile are then sampled together.
Positive values that span a wide range start from a fit to their logarithms, if that is the better,
since their noise is often a share of the curve.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.genes.pool import Pool
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.sampling import Budget, sample_briefly
from gamejax.inference.linear.target import Size, Target, build_target
from gamejax.inference.linear.transform import WIDE_RATIO, Transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.noise.models import ErrorModel, Estimate
from gamejax.inference.noise.sampling import TargetBuilder, draw_residuals, sample_given_model
from gamejax.inference.noise.varying import calls_for_profile, estimate_profile
from gamejax.support.record import Record

_DRAWS = 256
# What logarithms must gain in the Bayesian information criterion.
_COST_OF_LOGARITHMS = 10.0
_MOST_BRIEF_FITS = 3
# RMS changes of ln σ: that which ends the brief fits, and the most that the last fit may bring.
_SMALL_CHANGE = 0.15
_LARGEST_CHANGE = 0.4


class _Pilot(NamedTuple):
    """A fit on the way to the last.

    Attributes:
        transform: how f and t follow from g and x.
        size: that of its model.
        residuals: of some draws, in the units of y, shape `(draws, rows)`.
        follows_x: whether the noise varies along x by more than the curve's height explains.
    """

    transform: Transform
    size: Size
    residuals: np.ndarray
    follows_x: bool = True


def sample_with_errors(
    models: Sequence[ErrorModel],
    build_targets: TargetBuilder,
    pool: Pool,
    seed: int,
    run_blocks: BlockRunner,
) -> tuple[Sample, Record]:
    """Sample the curve and the errors together. It needs float64.

    Args:
        models: that of the values, then that of any slopes, whose errors are as given.
        build_targets: makes what the chains sample, under reference errors.
        pool: the genes, with room for oscillations.
        seed: fixes the result.
        run_blocks: runs the blocks of chains.

    Returns:
        Members that each have errors of their own, and the record of those errors.
    """
    model = models[0]
    constant, record = sample_given_model(models, build_targets, seed, run_blocks)
    if model.varying is False:
        return constant, record

    generator = np.random.default_rng((seed, 2))
    pilot = _read_pilot(model, constant, generator)
    varies = model.varying or calls_for_profile(model, pilot.residuals)
    # A curve that follows most of the rows leaves no residuals to tell by.
    may_vary = varies or 2 * constant.degrees_used > len(model.data)
    in_logarithms = None
    if may_vary and len(models) == 1 and _may_take_logarithms(model.data, pilot.transform):
        log_data = Dataset(model.data.x, np.log(model.data.y), about=model.data.about)
        log_model = dataclasses.replace(model, data=log_data)
        log_sample, _ = sample_given_model([log_model], build_targets, seed, run_blocks)
        in_logarithms = _prefer_logarithms(model, constant, log_sample, generator)
    if in_logarithms is not None:
        pilot = in_logarithms
    elif not varies:
        return constant, record
    return _sample_with_profile(models, pilot, pool, seed, run_blocks, generator)


def _read_pilot(model: ErrorModel, sample: Sample, generator: np.random.Generator) -> _Pilot:
    target = sample.target
    residuals = draw_residuals(sample, generator, _DRAWS)
    if target.transform.log_y:
        # From exp as it was linearised to exp itself, which stays positive.
        _, _, base, factor = target.readings[0]
        residuals = model.data.y - np.exp((model.data.y - residuals - base) / factor)
    return _Pilot(target.transform, target.size, residuals)


def _may_take_logarithms(data: Dataset, transform: Transform) -> bool:
    is_wide = 0 < WIDE_RATIO * data.y.min() < data.y.max()
    return bool(is_wide and not data.has_errors and transform.ansatz == "g")


def _prefer_logarithms(
    model: ErrorModel, plain: Sample, of_logarithms: Sample, generator: np.random.Generator
) -> _Pilot | None:
    """The fit to ln y as a fit to y, if it is the better by the Bayesian information criterion."""
    y = model.data.y

    def score(sample: Sample, residuals: np.ndarray) -> float:
        return float(len(y) * np.log(np.mean(residuals**2)) + np.log(len(y)) * sample.degrees_used)

    log_residuals = draw_residuals(of_logarithms, generator, _DRAWS)
    of_plain = score(plain, draw_residuals(plain, generator, _DRAWS))
    jacobian = 2 * np.log(y).sum()
    gain = of_plain - score(of_logarithms, log_residuals) - jacobian
    target = of_logarithms.target
    if gain < _COST_OF_LOGARITHMS or target.transform.log_y:
        return None
    transform = dataclasses.replace(target.transform, log_y=True)
    follows_x = calls_for_profile(model, log_residuals)
    return _Pilot(transform, target.size, -y * np.expm1(-log_residuals), follows_x)


def _sample_with_profile(
    models: Sequence[ErrorModel],
    pilot: _Pilot,
    pool: Pool,
    seed: int,
    run_blocks: BlockRunner,
    generator: np.random.Generator,
) -> tuple[Sample, Record]:
    model, *slope_models = models
    y = model.data.y

    def build_targets(datasets: list[Dataset]) -> Callable[[Size], Target]:
        near = y - pilot.residuals.mean(axis=0)
        return functools.partial(build_target, datasets, pilot.transform, near, pool)

    def fit_briefly(estimate: Estimate) -> _Pilot:
        datasets = [model.dataset(estimate), *(slopes.data for slopes in slope_models)]
        target = build_targets(datasets)(pilot.size)
        return _read_pilot(
            model, sample_briefly(target, seed, run_blocks, Budget(len(y))), generator
        )

    def sample_fully(with_profile: ErrorModel, start: Estimate) -> tuple[Sample, Record]:
        all_models = [with_profile, *slope_models]
        return sample_given_model(all_models, build_targets, seed, run_blocks, start)

    first_pilot = pilot
    estimate = functools.partial(estimate_profile, model, follows_x=pilot.follows_x)
    profile = estimate(pilot.residuals)
    for _ in range(_MOST_BRIEF_FITS):
        pilot = fit_briefly(profile.estimate)
        earlier = profile
        profile = estimate(pilot.residuals)
        if np.std(profile.log_sigma - earlier.log_sigma) < _SMALL_CHANGE:
            break
    sample, record = sample_fully(profile.model, profile.estimate)

    # σ follows the height of the pilot's curve. If the curve has since left it, that height may be
    # passing off a signal as noise.
    curve = y - _read_pilot(model, sample, generator).residuals.mean(axis=0)
    if profile.measure_change(curve) < _LARGEST_CHANGE:
        return sample, record
    pilot = first_pilot
    along_x = estimate_profile(model, pilot.residuals, follows_height=False)
    return sample_fully(along_x.model, along_x.estimate)
