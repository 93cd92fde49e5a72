"""Limits on input, well above real use, so that an absurd request fails fast."""

from gamejax.support.errors import InputError

FILE_BYTES = 2**29
GUNZIPPED_BYTES = 2**27
UNPACKED_BYTES = 2**30
ROWS = 10**7
COLUMNS = 30_000
LINE_LENGTH = 10**6
COVARIANCE_SIZE = 10**4
FORMULA_LENGTH = 200_000
FORMULA_DEPTH = 50
EXPONENT = 1000
POPULATION = 10**6
GENES = 100
LATTICE = 2**14
BAND_DEGREE = 12
SEED = 2**53
SEARCH_BYTES = 2**33


def check(what: str, value: float, limit: float, mend: str = "") -> None:
    """Refuse `value` if it is past `limit`."""
    if value > limit:
        advice = f"; {mend}" if mend else ""
        raise InputError(f"{what} is {value:,}, past the limit of {limit:,}{advice}")
