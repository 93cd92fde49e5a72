"""The error and the warning that gamejax raises."""


class InputError(ValueError):
    """Input that gamejax cannot use. The message names the cause and the mend."""


class InputWarning(UserWarning):
    """Input that gamejax can use, but that may not mean what was intended."""
