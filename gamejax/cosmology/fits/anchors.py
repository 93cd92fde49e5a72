"""Whether a joint posterior meets its priors and calibrators, fixes H₀, and meets H₀ by a jump."""

from collections.abc import Callable, Mapping

import numpy as np

from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.overlaps import check_h0_beside_ladder
from gamejax.cosmology.model.unknowns import list_scales
from gamejax.cosmology.probes.base import BuiltIn, Probe
from gamejax.cosmology.probes.ladder import find_ladder
from gamejax.cosmology.probes.supernovae import MAGNITUDES_PER_E_FOLD
from gamejax.results.diagnostics import is_bad_fit
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.parameters import Prior

# Chance gives a prior this χ² in at most one fit of 40.
_MISSED_PRIOR = 5.0
# In σ of their mean.
_MISSED_CALIBRATORS = 3.0
# The distance ladder's supernovae start here. A measurement of H below it stands for H₀.
_LOCAL = 0.023
# The curve is extended to today from this range of redshifts above its first data.
_FITTED_RANGE = 0.5
# How far that may miss H(0) for a smooth curve: this share, and this much more for each unit of z.
_LEAST_JUMP = 0.01
_JUMP_PER_REDSHIFT = 0.25
# The σ of ln H₀ is 1 under its vague prior, and 0.71 if the data fix only H₀ r_d.
_LOOSE_SCALE = 0.5


def check_ladder_anchors(likelihood: JointLikelihood) -> None:
    """Refuse the ladder's own H₀ beside it, be that a prior or a row of H(z)."""
    ladder = find_ladder(likelihood.probes)
    if ladder is None:
        return
    anchors = [likelihood.priors["h0"]] if "h0" in likelihood.priors else []
    for data in likelihood.direct_data:
        is_local = data.x < _LOCAL
        anchors += map(Prior, data.y[is_local], data.sigma[is_local])
    for anchor in anchors:
        check_h0_beside_ladder(ladder.data.about.name, anchor)


def missed_prior_warnings(
    likelihood: JointLikelihood, values: Mapping[str, Scalar], data_chi2: float, rows: int
) -> list[str]:
    """A warning for each prior that the fit misses by more than chance, or else for their sum.

    Args:
        likelihood: the probes and the priors.
        values: the fit's parameters, by name.
        data_chi2: the χ² of the data alone.
        rows: the number of data points.
    """
    prior_chi2 = likelihood.prior_chi2(values)
    warnings = []
    for name, chi2 in prior_chi2.items():
        if chi2 > _MISSED_PRIOR:
            warnings.append(
                f"The data pull against the prior on {name}: the fit has {values[name]:.4g}, "
                f"which is {chi2**0.5:.1f}σ from its mean. The result is a compromise between the "
                "two."
            )
    if warnings:
        return warnings

    total_chi2 = data_chi2 + sum(prior_chi2.values())
    points = rows + len(prior_chi2)
    # Data that are fitted badly by themselves have their own warning.
    if is_bad_fit(data_chi2, rows) or not is_bad_fit(total_chi2, points):
        return []
    worst = max(prior_chi2, key=lambda name: prior_chi2[name])
    return [
        f"The fit is bad once the priors count: χ² is {total_chi2:.1f} for {points} points. "
        f"Fit without the prior on {worst}, and compare."
    ]


def missed_calibrator_warnings(
    likelihood: JointLikelihood, values: Mapping[str, Scalar]
) -> list[str]:
    """A warning if the fit's absolute magnitude is far from that of a ladder's calibrators."""
    ladder = find_ladder(likelihood.probes)
    if ladder is None:
        return []
    measured, error = ladder.average_calibrators()
    fitted = float(values[ladder.offset_name])
    sigmas = abs(fitted - measured) / error
    if sigmas < _MISSED_CALIBRATORS:
        return []
    return [
        f"The rest of the fit pulls against the ladder's calibrators: it has M_B = {fitted:.3f}, "
        f"which is {sigmas:.1f}σ from their {measured:.3f} ± {error:.3f}. The result is a "
        "compromise; see cosmology.tensions."
    ]


def loose_scale_warnings(likelihood: JointLikelihood, draws: Mapping[str, Numbers]) -> list[str]:
    """A warning if H₀ is fitted for the sake of a user's probe, and the data leave it free."""
    if not list_scales(likelihood.probes) or "h0" not in draws or "h0" in likelihood.parameters:
        return []
    if np.std(np.log(draws["h0"])) < _LOOSE_SCALE:
        return []
    return [
        "A probe reads H₀ or r_d, but the data do not fix H₀, so it and the scale of H(z) are "
        "those of a vague prior. Give h0 or r_d, or add data that fix one. A probe that needs only "
        "their product should read h0_r_d, and an offset of its own hides the scale from it."
    ]


def jump_warnings(
    likelihood: JointLikelihood, hubble: Callable[[np.ndarray], np.ndarray]
) -> list[str]:
    """A warning if H₀ was given, and the curve `hubble` reaches it only below the other data."""
    error = _find_local_h0_error(likelihood)
    redshifts = np.concatenate([_list_distant_redshifts(probe) for probe in likelihood.probes])
    if error is None or not redshifts.size:
        return []
    first = float(redshifts.min())
    # Below the ladder's range, a few nearby supernovae hardly hold the curve.
    start = max(first, _LOCAL)
    z = np.linspace(start, start + _FITTED_RANGE, 24)
    values = hubble(np.r_[0, z])
    today = values[0]
    smooth = _extend_to_today(z, values[1:])
    allowed_jump = today * (_LEAST_JUMP + _JUMP_PER_REDSHIFT * start)
    if abs(today - smooth) <= max(error, allowed_jump):
        return []
    return [
        f"The curve meets the H₀ that was given by a jump below z = {start:.2g}, where no other "
        f"data hold it: H(0) is {today:.1f}, but the curve above leads to {smooth:.1f}. A local H₀ "
        "comes from distances at z = 0.02 to 0.15 and is not H(0), so the jump does not explain "
        "it, and w near today is an artefact. Fit without it, and compare the two values."
    ]


def dimming_step_warnings(
    likelihood: JointLikelihood, dimming: Callable[[np.ndarray], np.ndarray]
) -> list[str]:
    """A warning if a second curve parts a ladder's calibrators from its Hubble flow by a step.

    `dimming` is 5 log10 η(z) + M_B(z) − M_B(0). A smooth one, extended to today, leads to 0.
    """
    ladder = find_ladder(likelihood.probes)
    if ladder is None or not likelihood.free:
        return []
    redshifts = _list_distant_redshifts(ladder)
    start = max(float(redshifts.min()), _LOCAL)
    if redshifts.max() <= start:
        return []
    z = np.linspace(start, min(start + _FITTED_RANGE, float(redshifts.max())), 24)
    step = np.polynomial.polynomial.polyfit(np.log1p(z), dimming(z), 2)[0]
    _, error = ladder.average_calibrators()
    allowed_step = MAGNITUDES_PER_E_FOLD * (_LEAST_JUMP + _JUMP_PER_REDSHIFT * start)
    if abs(step) <= max(error, allowed_step):
        return []
    return [
        f"The second curve changes the supernovae by a step of {step:+.2f} mag near or below "
        f"z = {start:.2g}, between the ladder's calibrators and its Hubble flow. That absorbs a "
        "tension in H₀, whatever its cause, and is no sign of evolution. The step's shape is the "
        "prior's, and M_B may have two modes. Fit without the calibrators, and compare."
    ]


def _find_local_h0_error(likelihood: JointLikelihood) -> float | None:
    """The σ of `h0`, which is 0 if it is fixed, or of a local H among the data; else `None`."""
    h0 = likelihood.parameters.get("h0")
    if h0 is not None:
        return float(h0.sigma) if isinstance(h0, Prior) else 0.0
    errors: list[float] = []
    for data in likelihood.direct_data:
        errors.extend(data.sigma[data.x < _LOCAL])
    return float(min(errors)) if errors else None


def _list_distant_redshifts(probe: Probe) -> np.ndarray:
    z = np.ravel(probe.background_redshifts())
    measures_h = isinstance(probe, BuiltIn) and probe.kind is HUBBLE
    return np.asarray(z[z >= _LOCAL] if measures_h else z[z > 0])


def _extend_to_today(z: np.ndarray, hubble: np.ndarray) -> float:
    """H(0) from a fit of H² = a + b ((1 + z)³ − 1) + c z/(1 + z), which holds ΛCDM and more."""
    design = np.column_stack([np.ones_like(z), (1 + z) ** 3 - 1, z / (1 + z)])
    coefficients = np.linalg.lstsq(design, hubble**2, rcond=None)[0]
    squared_today = coefficients[0]
    return float(np.sqrt(max(squared_today, 0)))
