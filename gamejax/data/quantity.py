"""What a curve stands for."""

import equinox as eqx
import numpy as np

from gamejax.data.dates import TimeAxis
from gamejax.data.kinds import GENERIC, Kind
from gamejax.support.arrays import Numbers, is_traced
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter
from gamejax.support.precision import FLOAT32_REACH
from gamejax.symbolic.printing import format_point


class Quantity(eqx.Module):
    """What a curve is. It stays with the curve when the data are left behind. A pytree.

    Attributes:
        x_range: the lowest and the highest x of the data behind the curve.
        kind: such as `"hubble"`, `"distance-modulus"` or `"generic"`.
        relative: whether the curve is a ratio to its own value at 0, as H/H₀ is.
        arbitrary_zero: whether it is known only up to an added constant.
        x_unit: the unit of x, as astropy writes it; "" if the data had none.
        y_unit: the same for the curve.
        needs_float64: whether float32 would spoil the curve, given its errors.
        positive_x: whether the curve is one of ln x, so that it has no value at x ≤ 0.
        open_ended: whether it holds at any x above the data, as a model of them does.
        assumed: the parameters that the fit took as given, by name: numbers or `Prior`s.
        x_origin: the date at x = 0, as ISO text; "" unless the data had dates.
    """

    x_range: np.ndarray
    kind: Kind = eqx.field(static=True, default=GENERIC)
    relative: bool = eqx.field(static=True, default=False)
    arbitrary_zero: bool = eqx.field(static=True, default=False)
    x_unit: str = eqx.field(static=True, default="")
    y_unit: str = eqx.field(static=True, default="")
    needs_float64: bool = eqx.field(static=True, default=False)
    positive_x: bool = eqx.field(static=True, default=False)
    open_ended: bool = eqx.field(static=True, default=False)
    assumed: dict[str, Parameter] = eqx.field(default_factory=dict)
    x_origin: str = eqx.field(static=True, default="")

    @property
    def time_axis(self) -> TimeAxis | None:
        """How x stands for dates, if it does."""
        return TimeAxis(self.x_origin, self.x_unit) if self.x_origin else None

    @property
    def has_scale(self) -> bool:
        """Whether the data fix the curve itself, not only its shape."""
        return not (self.relative or self.arbitrary_zero)

    def grid(self, count: int) -> np.ndarray:
        """`count` points over the data, evenly spaced in x, or in ln x for a curve of that."""
        low = self.x_range[0]
        high = self.x_range[1]
        if self.positive_x:
            return np.geomspace(low, high, count)
        return np.linspace(low, high, count)

    @property
    def reach(self) -> tuple[float, float]:
        """The range, with half its width added on each side. Beyond, a formula means nothing."""
        low, high = map(float, self.x_range)
        if self.positive_x:
            return low * (low / high) ** 0.5, high * (high / low) ** 0.5
        return low - (high - low) / 2, high + (high - low) / 2

    def check_reach(self, x: Numbers, above: bool = True) -> None:
        """Warn of points beyond `reach`; without `above`, only of those below it."""
        if is_traced(self.x_range) or self.x_range.shape != (2,):
            return
        x = np.asarray(x)
        low, high = self.reach
        if self.positive_x and (x <= 0).any():
            raise InputError(f"this curve is one of ln x, so it has no value at x = {x.min():g}")
        is_far = x < low
        if above and not self.open_ended:
            is_far = is_far | (x > high)
        far = x[is_far]
        if far.size:
            warn(
                f"{self._format_far_point(far[0])} is far outside the data, which run from "
                f"{self.range_text}; the formulas mean nothing there"
            )

    def text(self, x: float) -> str:
        """A point, with the digits that this range needs."""
        return format_point(float(x), float(np.ptp(self.x_range)))

    @property
    def range_text(self) -> str:
        return " to ".join(map(self.place_text, self.x_range))

    def place_text(self, x: float) -> str:
        """A point as the user knows it: as a date, where the data had dates."""
        if self.time_axis is None:
            return self.text(x)
        return self.time_axis.to_text(float(x), float(np.ptp(self.x_range)))

    def _format_far_point(self, x: float) -> str:
        """As a number, since no calendar may reach that far."""
        return f"{self.text(x)} {self.time_axis.meaning}" if self.time_axis else self.text(x)


def is_too_fine_for_float32(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> bool:
    """Whether rounding x or y would move the curve by 5% of an error, or a square overflow."""
    error = np.median(sigma)
    size = np.abs(y).max()
    # Rounding x moves the curve by that much times its slope.
    shift_from_x = np.abs(x).max() * np.ptp(y) / np.ptp(x)
    rounding = np.finfo(np.float32).eps * (size + shift_from_x)
    scales = np.array([size + error, error, np.ptp(x), error / np.ptp(x)])
    most_extreme_scale = np.maximum(scales, 1 / scales).max()
    return bool(rounding > 0.05 * error or most_extreme_scale > FLOAT32_REACH / 1e3)
