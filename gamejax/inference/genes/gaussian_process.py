"""The Gaussian process term, in a Fourier basis, for what no few genes can write.

With u = t − ½ and evenly spaced ω_j, it is

    h(t) = Σ_j a_j sin(ω_j u) + b_j cos(ω_j u).

For a length scale ℓ, the prior σ of a_j and b_j falls as exp(−ω_j² ℓ²/4). That is the spectrum of
the squared-exponential kernel (Rasmussen and Williams 2006, section 4.2). Each member has one
length, or no such term.

A *modulated* process has further lengths, whose phases are ω_j u + k u + c u², with ω_j on both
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
    """The Fourier basis of a squared-exponential process, for each of its `lengths`.

    Attributes:
        pairs: the number of frequencies, each with a sine and a cosine.
        modulated: whether lengths about a carrier follow the plain ones.
    """

    pairs: int
    modulated: bool = False

    @property
    def size(self) -> int:
        """The number of waves of one length."""
        return 2 * self.pairs

    @functools.cached_property
    def lengths(self) -> np.ndarray:
        """ℓ, of shape `(lengths,)`.

        A Fourier series is periodic, so each kind starts from the shortest length that does not
        repeat itself soon beyond the data.
        """
        period_over_length = 2 * math.pi * self.pairs / _REACH
        shortest = 1.5 / (period_over_length - 2.5)
        plain = np.geomspace(shortest, _LONGEST, _PLAIN_LENGTHS)
        if not self.modulated:
            return plain
        period_over_length = math.pi * self.pairs / _REACH_MODULATED
        shortest = 1.25 / max(period_over_length - 2.5, 1)
        modulated = np.geomspace(shortest, _LONGEST_MODULATED, _MODULATED_LENGTHS)
        return np.append(plain, modulated)

    @property
    def has_carrier(self) -> np.ndarray:
        """Whether each length is a modulated one, of shape `(lengths,)`."""
        return np.arange(len(self.lengths)) >= _PLAIN_LENGTHS

    @property
    def is_shortest(self) -> np.ndarray:
        """Whether each length is the shortest of its kind, of shape `(lengths,)`."""
        return np.isin(np.arange(len(self.lengths)), [0, _PLAIN_LENGTHS])

    @property
    def frequencies(self) -> np.ndarray:
        """ω, of shape `(lengths, pairs)`."""
        fractions = (np.arange(self.pairs) + 0.5) / self.pairs
        plain = np.outer(_REACH / self.lengths, fractions)
        modulated = np.outer(_REACH_MODULATED / self.lengths, 2 * fractions - 1)
        return np.where(self.has_carrier[:, None], modulated, plain)

    def waves(self, t: Numbers, carrier: Numbers | None = None) -> Numbers:
        """Evaluate the basis.

        Args:
            t: shape `(points,)`, in numpy or JAX.
            carrier: the frequency k and the chirp c of the modulated lengths, shape `(2,)`.

        Returns:
            The sines and then the cosines, of shape `(lengths, size, points)`.
        """
        xp = np if isinstance(t, np.ndarray) else jnp
        u = (t - 0.5)[None, None]
        phases = xp.asarray(self.frequencies, t.dtype)[..., None] * u
        if carrier is not None:
            frequency, chirp = xp.asarray(carrier, t.dtype)
            carrier_phase = frequency * u + chirp * u**2
            phases += xp.where(self.has_carrier[:, None, None], carrier_phase, 0)
        return xp.concatenate([xp.sin(phases), xp.cos(phases)], axis=1)

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """Each wave's σ in a process whose RMS about its mean is 1, of shape `(lengths, size)`."""
        pair_spectrum = np.exp(-((self.frequencies * self.lengths[:, None]) ** 2) / 4)
        spectrum = np.tile(pair_spectrum, 2)
        # About a carrier every wave makes many cycles, and so has a variance of ½.
        plain_variances = self.waves(_GRID).var(axis=2)
        wave_variances = np.where(self.has_carrier[:, None], 0.5, plain_variances)
        total_variance = np.sum(spectrum**2 * wave_variances, axis=1)
        return np.asarray(spectrum / np.sqrt(total_variance)[:, None])

    @property
    def roughness(self) -> np.ndarray:
        """ρ, the RMS of that process's second derivative without its carrier, for each length."""
        curvatures = self.scales[:, : self.pairs] * self.frequencies**2
        return np.asarray(np.linalg.norm(curvatures, axis=1))


@functools.cache
def get_process(pairs: int, modulated: bool = False) -> FourierProcess:
    """The one shared instance, so that its tables are computed once."""
    return FourierProcess(pairs, modulated)
