"""Random draws as a hash of a key and a counter: SplitMix64 (Steele, Lea and Flood 2014).

Word i of a stream is mix(key + i γ), where γ is 2⁶⁴ over the golden ratio and mix scrambles bits.
A draw costs three multiplications, far less than `jax.random`, and needs no state.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.support.arrays import Numbers


def words(key: Numbers, counter: ArrayLike) -> Array:
    """64 random bits for each entry of `counter`, from the stream of `key`."""
    word = key + jnp.asarray(counter, jnp.uint64) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def below(word: Array, count: ArrayLike) -> Array:
    """A whole number from 0 to `count - 1`."""
    # The upper 32 bits are a fraction of 2³², which is multiplied by `count` and rounded down.
    scaled = (word >> 32) * jnp.asarray(count, jnp.uint64)
    return (scaled >> 32).astype(jnp.int32)


def happens(word: Array, chance: Numbers) -> Array:
    """True with probability `chance`."""
    return (word >> 32) < (chance * 2.0**32).astype(jnp.uint64)


def uniform(word: Array) -> Array:
    """A number strictly between 0 and 1."""
    upper_52_bits = word >> 12
    return (upper_52_bits.astype(float) + 0.5) / 2**52
