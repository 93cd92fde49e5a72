"""The standard normal latents that carry a result's errors, and how much of its band they keep.

Latent k moves the curve by e_k(z), so K of them keep the share √(Σ_{k<K} e_k²)/σ(z) of the band.
"""

from collections.abc import Mapping

import numpy as np

from gamejax.cosmology.expansion.realisations import Realisations
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.results.curve import Curve
from gamejax.results.draws import MODES
from gamejax.results.fit import DrawnFit
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import choose_members
from gamejax.support import limits
from gamejax.support.precision import in_float64

# The share of the band's width that an automatic choice keeps at every redshift.
WANTED_WIDTH = 0.95
MOST_LATENTS = 48
_POINTS = 128


class Latents:
    """The principal components of `result.realise`, and for a posterior further ones.

    Attributes:
        kept_widths: for 1, 2, ... latents, the least share of the width that they keep over the
            data, in the curve and in the derivatives that w(z) needs.
        further_modes: the components past those of `realise`, as weights on the members, of shape
            `(modes, members)`.
    """

    def __init__(self, result: DrawnFit) -> None:
        self.result = result
        z = result.quantity.grid(_POINTS)
        if isinstance(result.uncertainty, MemberDraws):
            # A joint posterior starts today, wherever its data do.
            z = np.expm1(np.linspace(0, np.log1p(z[-1]), _POINTS))
        # w needs H and H′, or μ and its first two derivatives.
        orders = range(3 if result.quantity.kind is DISTANCE_MODULUS else 2)
        with in_float64():
            centre = result.realise(np.zeros(MODES))
            moved = np.array([result.realise(step).weights for step in np.eye(MODES)])
            modes = moved - np.asarray(centre.weights)
            responses = _differentiate_by_weights(centre, z, orders)
            draws = np.hstack([result.draws(z, order) for order in orders])

        # What is fixed, as H/H₀ is today, differs between draws by rounding alone.
        sigma = np.std(draws, axis=0, ddof=1)
        varies = sigma > 1e-10 * np.abs(draws).max(axis=0)
        self.further_modes = np.zeros((0, len(centre.weights)))
        if result.uncertainty.is_posterior:
            deviations = (draws - draws.mean(axis=0))[:, varies] / sigma[varies]
            self.further_modes = _find_further_modes(result, modes, deviations)
        all_modes = np.vstack([modes, self.further_modes])
        # e_k/σ, of shape (latents, points).
        moves = all_modes @ responses[:, varies] / sigma[varies]
        kept_shares = np.sqrt(np.cumsum(moves**2, axis=0))
        self.kept_widths = kept_shares.min(axis=1, initial=1)

    def choose_count(self) -> int:
        """The fewest latents that keep `WANTED_WIDTH`, or else all that there are."""
        too_few = int(np.sum(self.kept_widths < WANTED_WIDTH))
        return min(too_few + 1, len(self.kept_widths))


class LatentHistories(Realisations):
    """`Realisations` along the first `count` of `latents`, which may pass those of `realise`."""

    def __init__(self, latents: Latents, count: int, options: Mapping[str, float | None]) -> None:
        limits.check("latents", count, len(latents.kept_widths))
        super().__init__(latents.result, min(count, MODES), options)
        if count > MODES:
            self._modes = np.vstack([self._modes, latents.further_modes[: count - MODES]])


def _differentiate_by_weights(curve: Curve, z: np.ndarray, orders: range) -> np.ndarray:
    """How each of those derivatives at `z` follows each member's weight, a row to a member.

    Where H² = Σ weight_i H_i², that is H_i²/(2H) for H, and the slope of this for H′.
    """
    members = [np.asarray(curve.members(z, order)) for order in orders]
    if not curve.members.shapes.averaged_in_squares:
        return np.hstack(members)
    values, slopes = members
    weights = np.asarray(curve.weights)
    hubble = np.sqrt(weights @ values**2)
    slope = weights @ (values * slopes) / hubble
    of_hubble = values**2 / (2 * hubble)
    of_slope = (values * slopes - of_hubble * slope) / hubble
    return np.hstack([of_hubble, of_slope])


def _find_further_modes(result: DrawnFit, modes: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The principal components of what `modes` leave of `deviations`.

    `deviations` has shape `(draws, points)`. Modes are weights on the members.
    """
    count = len(deviations)
    if isinstance(result.uncertainty, MemberDraws):
        with in_float64():
            member_of_draw = np.asarray(choose_members(result.weights, count))
    else:
        # `realise` lists the draws of a mixture after the members of its mean.
        member_of_draw = len(result.weights) + np.arange(count)
    repeats = np.bincount(member_of_draw)[member_of_draw]
    on_draws = modes[:, member_of_draw] / repeats
    left_over = deviations - (count - 1) * on_draws.T @ (on_draws @ deviations)

    directions, sizes, _ = np.linalg.svd(left_over, full_matrices=False)
    # A direction that holds only rounding need not be independent of the others.
    directions = directions[:, sizes > 1e-6].T[: MOST_LATENTS - MODES]
    # An SVD leaves the signs open, and a chain that is resumed elsewhere needs the same ones.
    largest = np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)
    further = directions * np.sign(largest) / np.sqrt(count - 1)

    on_members = np.zeros((len(further), modes.shape[1]))
    np.add.at(on_members.T, member_of_draw, further.T)
    return on_members
