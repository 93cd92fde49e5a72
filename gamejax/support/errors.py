"""The error and the warning that gamejax raises."""

import inspect
import warnings

_LIBRARIES = ("gamejax", "jax", "equinox")


class InputError(ValueError):
    """Input that gamejax cannot use. The message names the cause and the mend."""


class InputWarning(UserWarning):
    """Input that gamejax can use, but that may not mean what was intended."""


def warn(message: str) -> None:
    """Issue an `InputWarning` from the line of the user's program that led to it."""
    frame = inspect.currentframe()
    level = 1
    while frame:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _LIBRARIES:
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, InputWarning, stacklevel=level)
