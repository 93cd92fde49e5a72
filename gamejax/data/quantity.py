"""What a curve stands for."""

import enum

import equinox as eqx
import numpy as np

from gamejax.parameters import Parameter


class Kind(enum.StrEnum):
    """What y is. Each equals its own text, as `About.kind` has it."""

    HUBBLE = "hubble"
    DISTANCE_MODULUS = "distance-modulus"
    GENERIC = "generic"


class Quantity(eqx.Module):
    """What a curve is. It stays with the curve when the data are left behind. A pytree.

    Attributes:
        x_range: the lowest and the highest x of the data behind the curve.
        kind: `"hubble"`, `"distance-modulus"` or `"generic"`.
        relative: whether the curve is a ratio to its own value at 0, as H/H₀ is.
        arbitrary_zero: whether it is known only up to an added constant.
        assumed: the parameters that the fit took as given, by name: numbers or `Prior`s.
    """

    x_range: np.ndarray
    kind: Kind = eqx.field(static=True, default=Kind.GENERIC)
    relative: bool = eqx.field(static=True, default=False)
    arbitrary_zero: bool = eqx.field(static=True, default=False)
    assumed: dict[str, Parameter] = eqx.field(default_factory=dict)

    @property
    def has_scale(self) -> bool:
        """Whether the data fix the curve itself, not only its shape."""
        return not (self.relative or self.arbitrary_zero)

    def grid(self, count: int) -> np.ndarray:
        """`count` evenly spaced points over the data."""
        return np.linspace(self.x_range[0], self.x_range[1], count)
