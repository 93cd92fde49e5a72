"""The ripple: a Gaussian process in a Fourier basis, for what no few genes can write.

With u = t − ½, it is Σ_j a_j sin(ω_j u) + b_j cos(ω_j u), with evenly spaced ω_j. For a length ℓ,
the prior σ of a_j and b_j falls as exp(−ω_j² ℓ²/4), which gives a squared-exponential kernel. Each
member has one length, or no ripple.

A *modulated* ripple has further lengths, whose phases are ω_j u + k u + c u², with ω_j on both
sides of 0. They make an oscillation about the *carrier* (k, c), whose amplitude and phase wander
over the length ℓ.
"""

import dataclasses
import functools
import math

import jax.numpy as jnp
import numpy as np

from gamejax.support.arrays import Numbers

_PLAIN_LENGTHS = 12
_MODULATED_LENGTHS = 4
_LONGEST = 2.0
_LONGEST_MODULATED = 0.6
# ω ℓ of the last wave. Its σ is a hundredth of the first's, or a twentieth about a carrier.
_REACH = 4.2
_REACH_MODULATED = 3.5
_GRID = (np.arange(512) + 0.5) / 512


@dataclasses.dataclass(frozen=True)
class FourierProcess:
    """`pairs` sines and as many cosines, for each of its `lengths`."""

    pairs: int
    modulated: bool = False

    @property
    def size(self) -> int:
        return 2 * self.pairs

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """Of each kind, from the shortest that does not repeat itself soon beyond the data."""
        period_over_length = 2 * math.pi * self.pairs / _REACH
        plain = np.geomspace(1.5 / (period_over_length - 2.5), _LONGEST, _PLAIN_LENGTHS)
        if not self.modulated:
            return plain
        period_over_length = math.pi * self.pairs / _REACH_MODULATED
        shortest = 1.25 / max(period_over_length - 2.5, 1)
        return np.append(plain, np.geomspace(shortest, _LONGEST_MODULATED, _MODULATED_LENGTHS))

    @property
    def has_carrier(self) -> np.ndarray:
        """Whether each length is a modulated one."""
        return np.arange(len(self.lengths)) >= _PLAIN_LENGTHS

    @property
    def is_shortest(self) -> np.ndarray:
        """Whether each length is the shortest of its kind."""
        return np.isin(np.arange(len(self.lengths)), [0, _PLAIN_LENGTHS])

    @property
    def frequencies(self) -> np.ndarray:
        """ω, of shape `(lengths, pairs)`."""
        places = (np.arange(self.pairs) + 0.5) / self.pairs
        plain = np.outer(_REACH / self.lengths, places)
        modulated = np.outer(_REACH_MODULATED / self.lengths, 2 * places - 1)
        return np.where(self.has_carrier[:, None], modulated, plain)

    def waves(self, t: Numbers, carrier: Numbers | None = None) -> Numbers:
        """The sines, then the cosines, of shape `(lengths, size, len(t))`."""
        xp = np if isinstance(t, np.ndarray) else jnp
        u = (t - 0.5)[None, None]
        phases = xp.asarray(self.frequencies, t.dtype)[..., None] * u
        if carrier is not None:
            frequency, chirp = xp.asarray(carrier, t.dtype)
            phases += xp.where(self.has_carrier[:, None, None], frequency * u + chirp * u**2, 0)
        return xp.concatenate([xp.sin(phases), xp.cos(phases)], axis=1)

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """Each wave's σ in a ripple whose RMS about its mean is 1, of shape `(lengths, size)`."""
        spectrum = np.tile(np.exp(-((self.frequencies * self.lengths[:, None]) ** 2) / 4), 2)
        of_each_wave = np.where(self.has_carrier[:, None], 0.5, self.waves(_GRID).var(axis=2))
        variance = np.sum(spectrum**2 * of_each_wave, axis=1)
        return np.asarray(spectrum / np.sqrt(variance)[:, None])

    @property
    def roughness(self) -> np.ndarray:
        """ρ, the RMS of that ripple's second derivative for each length, without its carrier."""
        return np.asarray(
            np.linalg.norm(self.scales[:, : self.pairs] * self.frequencies**2, axis=1)
        )


@functools.cache
def get_process(pairs: int, modulated: bool = False) -> FourierProcess:
    return FourierProcess(pairs, modulated)
