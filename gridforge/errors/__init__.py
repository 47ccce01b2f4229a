"""The exceptions that gridforge raises on purpose."""

from gridforge.errors.spelling import Spelling, current_spelling


class GridforgeError(Exception):
    """Base of the errors whose message is written for the user.

    A message names options as its reader gives them: keywords in Python, flags on the command line, and keys for a
    recipe.

    Examples
    --------
    >>> print(GridforgeError("Add --form geocentric, or --no-collocation."))
    Add form="geocentric", or collocation=False.
    """

    exit_status = 2
    """What the command line exits with."""
    spelling: Spelling | None = None
    """How to name options, where that does not follow from who is calling."""

    def __str__(self) -> str:
        return (self.spelling or current_spelling()).of(super().__str__())


class InputError(GridforgeError, ValueError):
    """A file or setting cannot be used. The message names the place, the cause and the remedy."""


class CheckError(GridforgeError):
    """A result failed one of its own checks, so it was not kept."""

    exit_status = 1
