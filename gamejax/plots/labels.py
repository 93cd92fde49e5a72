"""The text on a figure's axes."""

from typing import NamedTuple

from gamejax.cosmology.background.units import to_standard
from gamejax.cosmology.kinds import HUBBLE
from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.data.kinds import GENERIC
from gamejax.data.quantity import Quantity
from gamejax.data.tables.names import with_unit_apart
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.results.fit import Fit, name_variable

_LONGEST_LABEL = 80


class AxisLabels(NamedTuple):
    """The labels of x, of the curve and of its slope."""

    x: str
    curve: str
    slope: str

    def of_order(self, order: int) -> str:
        """The curve's label for order 0, and the slope's for order 1."""
        return self.slope if order else self.curve


def escape(text: str) -> str:
    """Make a user's text fit for a label: printable, short, and never read as maths."""
    printable = "".join(filter(str.isprintable, text))
    return printable[:_LONGEST_LABEL].replace("$", r"\$")


def label_axes(fit: Fit) -> AxisLabels:
    """Label the axes by the curve's kind, or else by the columns that the data came from."""
    quantity = fit.quantity
    if quantity.relative:
        return AxisLabels("$z$", "$H(z)/H_0$", "$H'(z)/H_0$")
    if quantity.kind is not GENERIC:
        return _label_cosmological_axes(quantity)
    time_axis = quantity.time_axis
    if time_axis:
        return _label_time_series(fit, time_axis)
    if len(_find_columns(fit)) >= 2:
        return _label_by_columns(fit)
    x_label = "$x$" + _format_unit(quantity.x_unit)
    name = _name_curve(fit)
    if name != "f":
        return AxisLabels(x_label, name + _format_unit(quantity.y_unit), f"slope of {name}")
    curve_label = "$f(x)$" + _format_unit(quantity.y_unit)
    return AxisLabels(x_label, curve_label, "$f'(x)$")


def label_data(data: Dataset, name: str) -> tuple[str, str]:
    """The labels of a data set's x and y: its columns, or else x and `name`."""
    about = data.about
    if len(about.columns) >= 2:
        x_label, y_label = map(escape, about.columns[:2])
    else:
        x_label = "date" if about.x_origin else "$x$"
        y_label = escape(name)
    if not about.x_origin:
        x_label += _format_unit(about.x_unit)
    return x_label, y_label + _format_unit(about.y_unit)


def _find_columns(fit: Fit) -> tuple[str, ...]:
    """The columns of the data that measure the curve itself, if any do."""
    direct_data = fit.likelihood.direct_data
    return direct_data[0].about.columns if direct_data else ()


def _name_curve(fit: Fit) -> str:
    """What a model calls the curve, or else f."""
    return escape(str(fit.focus)) if isinstance(fit, ModelPosterior) else "f"


def _format_unit(unit: str) -> str:
    return f" [{escape(unit)}]" if unit else ""


def _label_cosmological_axes(quantity: Quantity) -> AxisLabels:
    if quantity.kind is HUBBLE:
        symbol = "H"
        unit = "km/s/Mpc"
    else:
        symbol = r"\mu"
        unit = "mag"
    if to_standard(quantity, quantity.kind) != 1:
        unit = escape(quantity.y_unit)
    return AxisLabels("$z$", f"${symbol}(z)$ [{unit}]", f"${symbol}'(z)$ [{unit}]")


def _label_time_series(fit: Fit, time_axis: TimeAxis) -> AxisLabels:
    x_column, y_column = _find_columns(fit)[:2] or ("date", _name_curve(fit))
    x_label = escape(x_column)
    if time_axis.zone:
        x_label += f" [{time_axis.zone}]"
    curve_label = escape(y_column) + _format_unit(fit.quantity.y_unit)
    y_name, y_unit = with_unit_apart(curve_label)
    slope_unit = f"{y_unit} per {escape(time_axis.unit_word)}".lstrip()
    return AxisLabels(x_label, curve_label, f"slope of {y_name} [{slope_unit}]")


def _label_by_columns(fit: Fit) -> AxisLabels:
    x_column, y_column = map(escape, _find_columns(fit)[:2])
    x_label = x_column + _format_unit(fit.quantity.x_unit)
    curve_label = y_column + _format_unit(fit.quantity.y_unit)

    # A column's name may itself hold the unit.
    _, x_unit = with_unit_apart(x_label)
    y_name, y_unit = with_unit_apart(curve_label)
    slope_label = f"slope of {y_name}"
    if y_unit and x_unit:
        slope_label += f" [{y_unit} per {x_unit}]"

    # Where the formulas call this column x, the label says so.
    if x_column != name_variable(fit):
        x_label = f"$x$: {x_label}"
    return AxisLabels(x_label, curve_label, slope_label)
