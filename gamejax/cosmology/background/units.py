"""The units in which cosmology is done here: km/s/Mpc for H, and magnitudes for μ."""

from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.data.dataset import About, Dataset, with_about, with_values
from gamejax.data.kinds import GENERIC, Kind
from gamejax.data.quantity import Quantity
from gamejax.support import units
from gamejax.support.errors import InputError

STANDARD_UNITS = {HUBBLE: "km / (Mpc s)", DISTANCE_MODULUS: "mag", GENERIC: ""}


def to_standard(source: About | Quantity, kind: Kind) -> float:
    """The factor that takes the y of `source` to the standard unit of `kind`."""
    check_redshift(source)
    return units.factor(kind.symbol, source.y_unit, STANDARD_UNITS[kind])


def check_redshift(source: About | Quantity) -> None:
    """Refuse an x that has a unit, since it is then no redshift."""
    if source.x_unit:
        raise InputError(f"x must be a redshift, but is in {source.x_unit}")


def in_standard_units(data: Dataset, kind: Kind) -> Dataset:
    """`data`, which measure `kind`, in its standard unit."""
    factor = to_standard(data.about, kind)
    if factor == 1:
        return data
    converted = with_values(data, data.y * factor, data.sigma * factor)
    return with_about(converted, y_unit=STANDARD_UNITS[kind])
