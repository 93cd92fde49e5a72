"""The calibrated uncertainty of a fit, as draws of the whole curve."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from gamejax.ensemble.band import ONE_SIGMA, Band, checked_level, from_draws
from gamejax.ensemble.curve import Curve, Members, weighted_sum
from gamejax.ensemble.reconstruction import Reconstruction, fields_of
from gamejax.errors import InputError
from gamejax.symbolic.family import as_points, checked_order


class Resampled(Reconstruction):
    """A `Reconstruction` with draws of its curve, scattered about it as its error is. A pytree.

    `Reconstruction.resample` makes one. Its `band` is the calibrated one, and its `len` the
    number of draws.

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> draws = gj.reconstruct(gj.datasets.cosmic_chronometers(), quick).resample(seed=0)
    >>> band = draws.band(0.5, level=0.95)
    >>> bool(band.lower < band.value < band.upper), draws.covariance([0.5, 1.0], (0, 1)).shape
    (True, (4, 4))
    """

    # Every draw is a weighted sum over the fit's members and the winners on noisy copies.
    _pool: Members
    _mixtures: Float[np.ndarray, "draws pool"]
    _modes: Float[np.ndarray, "modes pool"]
    # Where the likelihood has a prior: the value that each draw's copy gave it, in σ.
    _prior_draws: Float[np.ndarray, " draws"] | None
    _copies_seed: Float[np.ndarray, ""]

    def __len__(self) -> int:
        return len(self._mixtures)

    @property
    def fit(self) -> Reconstruction:
        """The same fit without its draws, whose `band` is the paper's."""
        return Reconstruction(**fields_of(self))

    def draws(self, x: ArrayLike, order: int = 0) -> Array:
        """Each draw's `order`-th derivative, of shape `(len(self), *x.shape)`."""
        return weighted_sum(self._pool, self._mixtures, as_points(x), checked_order(order))

    def band(self, x: ArrayLike, order: int = 0, level: float = ONE_SIGMA) -> Band:
        """The fit, and the interval that holds the central `level` of the draws."""
        return from_draws(self(x, order), self.draws(x, order), checked_level(level))

    def covariance(self, x: ArrayLike, order: int | Sequence[int] = 0) -> Array:
        """The covariance between the points `x`, and between derivatives if `order` is a list.

        With `m` points and `k` orders it has shape `(k * m, k * m)`, an order at a time.
        """
        x = as_points(x).ravel()
        orders = order if isinstance(order, Sequence) else [order]
        stacked = jnp.concatenate([self.draws(x, each) for each in orders], axis=1)
        centred = stacked - stacked.mean(axis=0, keepdims=True)
        return jnp.matmul(centred.T, centred, precision="highest") / (len(self) - 1)

    def realise(self, latent: ArrayLike) -> Curve:
        """One curve, moved from the fit along the leading principal components of the draws.

        `latent` has shape `(k,)`, with `k` at most 12. Standard normal entries reproduce the
        covariance of the draws, which lets a sampler carry the fit's uncertainty.
        """
        latent = as_points(latent)
        if latent.ndim != 1 or len(latent) > len(self._modes):
            raise InputError(f"latent must hold up to {len(self._modes)} numbers in one row")
        centre = jnp.pad(self.weights, (0, len(self._pool) - len(self.members)))
        return self._with(self._pool, centre + latent @ self._modes[: len(latent)])

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"draws": str(len(self))}
