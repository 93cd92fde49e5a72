"""What the posterior of a model knows of each of its curves."""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import equinox as eqx
import numpy as np

from gamejax.data.quantity import Quantity
from gamejax.inference.posterior.model.shaped import find_sums
from gamejax.inference.posterior.stored_record import nest_record
from gamejax.results.members import Members
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.support.record import Record


class CurveSettings(NamedTuple):
    """What a model said of one curve.

    Attributes:
        name: its name in the model.
        genes: its gene families, without those of the terms that are always present.
        always_count: how many of a member's first slots hold such terms.
        y_range: the values that were given as plausible.
        shape: `None`, a name such as `"positive"`, or several.
        is_noise: whether it belongs to the noise of an observation, and not to the user's model.
    """

    name: str
    genes: tuple[str, ...]
    always_count: int
    y_range: tuple[float, float]
    shape: str | tuple[str, ...] | None
    is_noise: bool


class DrawnCurve(NamedTuple):
    """The draws of one curve, as members, and what they stand for."""

    members: Members
    quantity: Quantity


class NoCurve(eqx.Module):
    """Stands for the members and the quantity where no one curve is meant. Any use is refused."""

    advice: str = eqx.field(static=True)

    def __getattr__(self, name: str) -> NoReturn:
        # Python and libraries look for such names to learn what an object can do.
        if name.startswith("_") or name == "advice":
            raise AttributeError(name)
        raise InputError(self.advice)

    def __call__(self, *_arguments: object, **_options: object) -> NoReturn:
        raise InputError(self.advice)

    def __len__(self) -> int:
        raise InputError(self.advice)


def choose_focus(settings: tuple[CurveSettings, ...]) -> str | None:
    """The curve that a posterior is read as: the user's only one, if there is just one."""
    names = [curve.name for curve in settings if not curve.is_noise]
    return names[0] if len(names) == 1 else None


def advise_on_curves(settings: tuple[CurveSettings, ...]) -> str:
    """What to do instead of reading, as a curve, a posterior that is not one."""
    if not settings:
        return "this model has no curve; read post.parameters, or use post.derive"
    choices = " or ".join(f"post.curves[{curve.name!r}]" for curve in settings)
    return f"say which curve of this model you mean: {choices}"


def record_draws(
    curves: Mapping[str, DrawnCurve],
    settings: tuple[CurveSettings, ...],
    parameters: Mapping[str, Numbers],
    focus: str | None,
) -> Record:
    """What a saved file holds of the draws of all curves and parameters."""
    if parameters:
        values = np.array(list(parameters.values()))
    else:
        values = np.zeros((0, len(curves[settings[0].name].members)))
    header = {"curves": len(settings), "focus": focus, "parameters": list(parameters)}
    record = Record(header, {"parameters": values})
    for index, curve_settings in enumerate(settings):
        curve = curves[curve_settings.name]
        record |= nest_record(_record_curve(curve, curve_settings), f"curve{index}")
    return record


def _record_curve(curve: DrawnCurve, settings: CurveSettings) -> Record:
    members = curve.members.shapes
    sums = find_sums(members)
    # The family of oscillations follows from the carrier.
    families = sums.families if sums.carrier is None else sums.families[:-1]
    header = settings._asdict() | {"families": [family.text for family in families]}
    return Record(header, {"x_range": curve.quantity.x_range}) | members.record().under("members")
