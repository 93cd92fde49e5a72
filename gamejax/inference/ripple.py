"""The ripple: sine genes whose scales are tied, for what no few genes can write.

It is Σ_j a_j sin(ω_j (t − ½)) + b_j cos(ω_j (t − ½)), with evenly spaced ω_j. For a length ℓ, the
prior σ of a_j and b_j falls as exp(−ω_j² ℓ²/4). Each member has one length, or no ripple.
"""

import dataclasses
import functools
import math

import jax.numpy as jnp
import numpy as np

from gamejax.arrays import Numbers

LENGTHS = 12
_LONGEST = 2.0
# ω ℓ of the last wave. Its σ is a hundredth of the first's.
_REACH = 4.2
_GRID = (np.arange(512) + 0.5) / 512


@dataclasses.dataclass(frozen=True)
class Ripple:
    """`pairs` sines and as many cosines, for each of `LENGTHS` lengths."""

    pairs: int

    @property
    def size(self) -> int:
        return 2 * self.pairs

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """From the shortest that does not repeat itself within half the range beyond the data."""
        period_over_length = 2 * math.pi * self.pairs / _REACH
        return np.geomspace(1.5 / (period_over_length - 2.5), _LONGEST, LENGTHS)

    @property
    def frequencies(self) -> np.ndarray:
        """ω, of shape `(LENGTHS, pairs)`."""
        return np.outer(_REACH / self.lengths, (np.arange(self.pairs) + 0.5) / self.pairs)

    def waves(self, t: Numbers) -> Numbers:
        """The sines, then the cosines, of shape `(LENGTHS, size, len(t))`."""
        xp = np if isinstance(t, np.ndarray) else jnp
        phases = xp.asarray(self.frequencies, t.dtype)[..., None] * (t - 0.5)[None, None]
        return xp.concatenate([xp.sin(phases), xp.cos(phases)], axis=1)

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """Each wave's σ in a ripple whose RMS about its mean is 1, of shape `(LENGTHS, size)`."""
        spectrum = np.tile(np.exp(-((self.frequencies * self.lengths[:, None]) ** 2) / 4), 2)
        variance = np.sum(spectrum**2 * self.waves(_GRID).var(axis=2), axis=1)
        return np.asarray(spectrum / np.sqrt(variance)[:, None])

    @property
    def roughness(self) -> np.ndarray:
        """ρ, the RMS of that ripple's second derivative, for each length."""
        return np.asarray(
            np.linalg.norm(self.scales[:, : self.pairs] * self.frequencies**2, axis=1)
        )


@functools.cache
def ripple_of(pairs: int) -> Ripple:
    return Ripple(pairs)
