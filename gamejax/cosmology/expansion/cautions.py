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
from gamejax.cosmology.probes.base import Detached
from gamejax.data.kinds import Kind
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.curve import Curve
from gamejax.results.fit import Fit
from gamejax.results.poles import Derived
from gamejax.support.arrays import Numbers, Scalar, is_traced, library_for
from gamejax.support.errors import warn

# Below this response, w is mostly the prior's.
LOW_RESPONSE = 0.2
# A free curve should be no surer of w(0) than w0waCDM is. This allows for chance.
_TOO_NARROW = 0.7
# Data above `_SURELY_FREE` extend the free range until 1 + z jumps by `_GAP`, up to `_LAST_FREE`.
_SURELY_FREE = 3.0
_GAP = 1.5
_LAST_FREE = 10.0
# As for any curve, half the range again is far outside it.
_FAR = 1.5

_OF_DARK_ENERGY = {derived.w: "w", derived.dark_energy_density: "the dark energy density"}
_OF_THE_SHAPE = (
    *_OF_DARK_ENERGY,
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
    """

    response: Numbers | None = None
    last_measured: Scalar | None = None
    width_over_w0wacdm: Scalar | None = None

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
        if quantity in _OF_THE_SHAPE and self.is_too_narrow:
            warn(self.narrowness_text())
        if quantity not in _OF_DARK_ENERGY:
            return
        name = _OF_DARK_ENERGY[quantity]
        if quantity is derived.dark_energy_density:
            z = z[z != 0]  # It is 1 today by definition.
        if self.last_measured is not None and (far := z[z > _FAR * self.last_measured]).size:
            warn(
                f"z = {far.min():g} is far above the data, which fix the curve up to "
                f"z = {float(self.last_measured):.3g}; {name} there is the prior's extrapolation"
            )
        elif self.response is not None:
            _warn_of_low_response(name, z, response_at(np.asarray(self.response), z))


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


def cautions_of(result: Curve, kind: Kind) -> Cautions:
    """Those of `result`, read as a curve of `kind`. A traced or a batched result has none."""
    if not isinstance(result, Posterior) or is_traced(result) or np.ndim(result.weights) != 1:
        return Cautions()
    if kind is DISTANCE_MODULUS:
        return Cautions(width_over_w0wacdm=np.float64(width_over_w0wacdm(result)))
    histories = histories_of(result.average)
    likelihood = result.likelihood
    if histories is None or not isinstance(likelihood, JointLikelihood):
        return Cautions()
    last_measured = last_free_redshift(result) if result.quantity.open_ended else None
    if any(isinstance(probe, Detached) for probe in likelihood.probes):
        return Cautions(last_measured=last_measured)
    return Cautions(tabulate_response(histories, result.weights, likelihood), last_measured)


def last_free_redshift(result: Curve) -> Scalar:
    """The last redshift of the data, less those of a joint fit that lie far above the rest.

    Such a probe fixes one integral of the curve, as the CMB does, and not its shape.
    """
    last = result.x_range[1]
    if isinstance(result, Fit) and isinstance(result.likelihood, JointLikelihood):
        redshifts = [probe.background_redshifts() for probe in result.likelihood.probes]
        xp = library_for((redshifts, last))
        z = xp.sort(xp.concatenate([xp.ravel(each) for each in redshifts]))
        is_far = (z[1:] > _SURELY_FREE) & (1 + z[1:] > _GAP * (1 + z[:-1])) & (z[:-1] > 1)
        return xp.minimum(xp.min(xp.where(is_far, z[:-1], last)), _LAST_FREE)
    if histories_of(result.average) is not None:
        return library_for(last).minimum(last, _LAST_FREE)
    return last
