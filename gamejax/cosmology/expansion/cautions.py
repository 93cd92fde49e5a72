"""Where an expansion history should not be taken at its word, and the warnings that say so."""

from collections.abc import Callable

import equinox as eqx
import numpy as np

from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.response import response_at, tabulate_response
from gamejax.cosmology.expansion.supernova_errors import width_over_w0wacdm
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import LCDM
from gamejax.cosmology.probes.base import Detached
from gamejax.data.kinds import Kind
from gamejax.inference.extension import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.gaussian import whiten
from gamejax.results.curve import Curve
from gamejax.results.fit import Fit
from gamejax.results.poles import Derived
from gamejax.support.arrays import Numbers, Scalar, is_traced, library_for
from gamejax.support.errors import warn

# Below this response, w is mostly the prior's.
LOW_RESPONSE = 0.2
# A free curve should be no surer of w(0) than w0waCDM is. This allows for chance.
_TOO_NARROW = 0.7
# Data up to this redshift always count as within the range where the curve is free.
_SURELY_FREE = 3.0
# Above it, the range ends at the first gap in the data over which 1 + z grows by this factor.
_GAP = 1.5
# The range never goes further than this.
_LAST_FREE = 10.0
# As for any curve, half the range again is far outside it.
_FAR = 1.5

# H(z) is precise if its data fix a common factor to better than this.
_PRECISE_SCALE = 0.005

QUOTE_JOINT_W = (
    "w(0) from this curve of H is an extrapolation, whose 68% band holds the truth only about half "
    "the time. Quote that of infer_jointly(data, omega_m=...), or of --parameter omega_m=..., "
    "whose prior is on dark energy itself."
)

_DARK_ENERGY_NAMES = {derived.w: "w", derived.dark_energy_density: "the dark energy density"}
# The quantities that depend on the shape of H(z), whose bands a curve of μ may make too narrow.
_SHAPE_QUANTITIES = (
    derived.w,
    derived.dark_energy_density,
    derived.slope,
    derived.deceleration,
    derived.acceleration_redshift,
    derived.om,
)


class Cautions(eqx.Module):
    """What a posterior's data say of its limits. It stays when the data are left behind.

    Attributes:
        response: for a joint posterior, the table of `tabulate_response`.
        last_measured: for a dark energy curve, the redshift above which it is extrapolated.
        width_over_w0wacdm: for a posterior of μ(z), its σ of w(0) over that of w0waCDM.
        first_measured: for a posterior of precise H(z) by `infer`, the least z of its data.
    """

    response: Numbers | None = None
    last_measured: Scalar | None = None
    width_over_w0wacdm: Scalar | None = None
    first_measured: Scalar | None = None

    @property
    def is_too_narrow(self) -> bool:
        return self.width_over_w0wacdm is not None and bool(self.width_over_w0wacdm < _TOO_NARROW)

    def narrowness_text(self) -> str:
        assert self.width_over_w0wacdm is not None
        return (
            "The errors of w and q from this curve of μ are too narrow: that of w(0) is "
            f"{float(self.width_over_w0wacdm):.2f} of what even w0waCDM leaves, since the prior "
            "on μ favours one shape. Use infer_jointly(supernovae=data), or --curve hubble."
        )

    def warn_of(self, quantity: Callable[..., Derived], z: np.ndarray) -> None:
        """Warn if `quantity` at any of `z` owes more to the prior than its band shows."""
        if is_traced(self):
            return
        if quantity in _SHAPE_QUANTITIES and self.is_too_narrow:
            warn(self.narrowness_text())
        is_at_edge = self.first_measured is not None and np.any(z <= self.first_measured)
        if quantity is derived.w and is_at_edge:
            warn(QUOTE_JOINT_W)
        if quantity not in _DARK_ENERGY_NAMES:
            return
        name = _DARK_ENERGY_NAMES[quantity]
        if quantity is derived.dark_energy_density:
            z = z[z != 0]  # It is 1 today by definition.

        if self.last_measured is not None:
            far_z = z[z > _FAR * self.last_measured]
            if far_z.size:
                _warn_of_extrapolation(name, far_z.min(), float(self.last_measured))
                return
        if self.response is not None:
            response = response_at(np.asarray(self.response), z)
            _warn_of_low_response(name, z, response)


def _warn_of_extrapolation(name: str, z: float, last_measured: float) -> None:
    warn(
        f"z = {z:g} is far above the data, which fix the curve up to "
        f"z = {last_measured:.3g}; {name} there is the prior's extrapolation"
    )


def _warn_of_low_response(name: str, z: np.ndarray, response: np.ndarray) -> None:
    low = response < LOW_RESPONSE
    if not low.any():
        return
    first = z[low].min()
    last = z[low].max()
    where = f"at z = {first:.3g}" if first == last else f"between z = {first:.3g} and {last:.3g}"
    warn(
        f"{name} is mostly the prior's {where}: the result would show as little as "
        f"{response.min():.0%} of a true change in w there, so its band may miss one; "
        "see the posterior's response(z)"
    )


def find_cautions(result: Curve, kind: Kind) -> Cautions:
    """The cautions of `result`, read as a curve of `kind`. A traced or batched result has none."""
    if not isinstance(result, Posterior) or is_traced(result) or np.ndim(result.weights) != 1:
        return Cautions()
    if kind is DISTANCE_MODULUS:
        return Cautions(width_over_w0wacdm=np.float64(width_over_w0wacdm(result)))
    histories = histories_of(result.average)
    likelihood = result.likelihood
    if histories is None or not isinstance(likelihood, JointLikelihood):
        return Cautions(first_measured=_find_first_precise(result))
    if histories.kind == LCDM:
        # Its w is assumed, and no one would take it for a measurement.
        return Cautions()
    last_measured = last_free_redshift(result) if result.quantity.open_ended else None
    if any(isinstance(probe, Detached) for probe in likelihood.probes):
        return Cautions(last_measured=last_measured)
    response = tabulate_response(histories, result.weights, likelihood)
    return Cautions(response=response, last_measured=last_measured)


def warn_of_lost_curves(result: Curve) -> None:
    """Warn that another code, which is given the expansion of `result`, has no second curve."""
    histories = histories_of(result.average)
    if histories is not None and histories.second:
        warn(
            f"this fit left {' and '.join(histories.second)} free, but other codes assume distance "
            "duality, standard candles and general relativity wherever they compute for themselves"
        )


def _find_first_precise(post: Posterior) -> Scalar | None:
    if isinstance(post, ModelPosterior):
        return None
    data = post.likelihood.datasets[0]
    is_precise = np.linalg.norm(whiten(data.whitener, data.y)) > 1 / _PRECISE_SCALE
    return np.float64(data.x.min()) if is_precise else None


def last_free_redshift(result: Curve) -> Scalar:
    """The last redshift of the data, less those of a joint fit that lie far above the rest.

    Such a probe fixes one integral of the curve, as the CMB does, and not its shape.
    """
    last = result.x_range[1]
    if isinstance(result, Fit) and isinstance(result.likelihood, JointLikelihood):
        redshifts = [probe.background_redshifts() for probe in result.likelihood.probes]
        xp = library_for((redshifts, last))
        z = xp.sort(xp.concatenate([xp.ravel(probe_z) for probe_z in redshifts]))
        below = z[:-1]
        above = z[1:]
        is_wide = 1 + above > _GAP * (1 + below)
        is_gap = (above > _SURELY_FREE) & is_wide & (below > 1)
        before_first_gap = xp.min(xp.where(is_gap, below, last))
        return xp.minimum(before_first_gap, _LAST_FREE)
    if histories_of(result.average) is not None:
        return library_for(last).minimum(last, _LAST_FREE)
    return last
