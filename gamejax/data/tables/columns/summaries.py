"""Tables that summarise repeats, with columns such as n, mean, sd and sem."""

from gamejax.data.tables import names, patterns
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table

_SIZES = ("n", "nobs", "nrep", "nreps", "nsamples", "samplesize", "replicates", "reps", "count")
_MEANS = {"mean", "average", "avg", "mittelwert", "moyenne", "media"}
_STANDARD_ERRORS = {"se", "sem", "stderr"}
_DEVIATIONS = {"sd", "std", "stdev", "stddev", "deviation"}


def is_sample_size(table: Table, column: int) -> bool:
    return names.key(table.names[column]) in _SIZES and patterns.is_whole(table.first(column))


def is_mean(name: str) -> bool:
    return bool(_MEANS.intersection(roles.words(name)))


def is_standard_error(name: str) -> bool:
    is_spelled_out = names.key(name).startswith(("standarderror", "stderr"))
    return is_spelled_out or bool(_STANDARD_ERRORS.intersection(roles.words(name)))


def is_deviation(name: str) -> bool:
    return bool(_DEVIATIONS.intersection(roles.words(name))) and not is_standard_error(name)


def find_error_of_mean(table: Table, errors: list[int], y: int) -> list[int]:
    """The standard error, where y is a mean and `errors` are that and the repeats' deviation."""
    standard = [column for column in errors if is_standard_error(table.names[column])]
    deviations = [column for column in errors if is_deviation(table.names[column])]
    if len(standard) != 1 or len(deviations) != 1 or len(errors) != 2:
        return []
    subjects = [
        set(roles.words(table.names[column])) - _STANDARD_ERRORS - _DEVIATIONS for column in errors
    ]
    allowed_words = {*roles.words(table.names[y]), "standard", "error", "err", "dev"}
    # In time_se beside flux_sd, the two are of different quantities.
    if not set.union(*subjects) <= allowed_words:
        return []
    if not is_mean(table.names[y]):
        table.notes.append(
            f"sigma is taken from {table.label(standard[0])}, as for a mean, but could be "
            f"{table.label(deviations[0])}; choose with sigma= (--sigma)"
        )
    return standard
