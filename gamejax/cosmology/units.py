"""The units in which cosmology is done here: km/s/Mpc for H, and magnitudes for μ."""

from gamejax import units
from gamejax.data.dataset import About, Dataset, described, with_values
from gamejax.data.quantity import Kind, Quantity
from gamejax.errors import InputError

STANDARD_UNITS = {Kind.HUBBLE: "km / (Mpc s)", Kind.DISTANCE_MODULUS: "mag", Kind.GENERIC: ""}


def to_standard(source: About | Quantity, kind: Kind) -> float:
    """The factor that takes the y of `source` to the standard unit of `kind`."""
    check_redshift(source)
    return units.factor(kind.symbol, source.y_unit, STANDARD_UNITS[kind])


def check_redshift(source: About | Quantity) -> None:
    if source.x_unit:
        raise InputError(f"x must be a redshift, but is in {source.x_unit}")


def in_standard_units(data: Dataset, kind: Kind) -> Dataset:
    """`data`, which measure `kind`, in its standard unit."""
    factor = to_standard(data.about, kind)
    if factor == 1:
        return data
    converted = with_values(data, data.y * factor, data.sigma * factor)
    return described(converted, y_unit=STANDARD_UNITS[kind])
