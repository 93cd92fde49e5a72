"""What the sampler needs to know of a model.

The unknowns are each curve g at its nodes, and a standard normal *latent* for each parameter. They
reach the data only through a vector of *features* η, such as each row's predicted value and the
logarithm of its error:

    ln L = log_likelihood(η),    η = features(g, latents).

The sampler expands η to first order, and ln L to second order with a diagonal information. That is
Fisher scoring, as in a generalised linear model (McCullagh and Nelder 1989, section 2.5).
"""

import abc

import equinox as eqx
from jax import Array


class Forward(eqx.Module):
    """A model as arrays. A pytree: models with the same static part share their compilations."""

    @property
    @abc.abstractmethod
    def parameter_count(self) -> int:
        """How many standard normal latents stand for the parameters."""

    @property
    def needs_reverse_mode(self) -> bool:
        """Whether `features` has no forward-mode derivative, as with a `custom_vjp`."""
        return False

    @abc.abstractmethod
    def features(self, curves: tuple[Array, ...], latents: Array) -> Array:
        """η, of shape `(features,)`. It may be NaN where the model has no meaning.

        Args:
            curves: each g at its nodes, shape `(nodes,)`.
            latents: shape `(parameter_count,)`.
        """

    @abc.abstractmethod
    def log_likelihood(self, features: Array) -> Array:
        """The logarithm of the probability of the data, with all its constants."""

    @abc.abstractmethod
    def information(self, features: Array) -> Array:
        """The Fisher information of each feature, or any positive stand-in for −∂²ln L/∂η².

        Its shape is `(features,)`. A poor one slows the sampler, and does not bias it.
        """
