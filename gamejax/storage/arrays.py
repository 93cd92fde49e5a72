"""A saved file's arrays, each checked as it is taken."""

from typing import Any

import numpy as np

from gamejax.errors import InputError

Header = dict[str, Any]


class Arrays(dict[str, np.ndarray]):
    def take(self, name: str, *shape: int | None, infinite: bool = False) -> np.ndarray:
        """The array `name`, if it has that shape; `None` stands for any length."""
        array = self[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind != "f":
            raise InputError(f"it is corrupt: {name} has the wrong shape or type")
        if (np.isnan(array) if infinite else ~np.isfinite(array)).any():
            raise InputError(f"it is corrupt: {name} is not finite")
        return array.astype(float)

    def whole(self, name: str, low: int, high: int, *shape: int | None) -> np.ndarray:
        array = self.take(name, *shape)
        if not np.isin(array, np.arange(low, high + 1)).all():
            raise InputError(f"it is corrupt: {name} is out of range")
        return array
