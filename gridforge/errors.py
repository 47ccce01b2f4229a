"""The exceptions that gridforge raises on purpose."""


class GridforgeError(Exception):
    """Base of the errors whose message is written for the user."""

    exit_status = 2


class InputError(GridforgeError, ValueError):
    """A file or setting cannot be used. The message names the place, the cause and the remedy."""


class CheckError(GridforgeError):
    """A result failed one of its own checks, so it was not kept."""

    exit_status = 1
