"""Errors that the user can act on. The command prints them without a traceback."""


class GridnestError(Exception):
    """A run cannot go on, for a reason that the message explains."""

    exit_code = 1


class InputError(GridnestError, ValueError):
    """Bad input. The message gives the file, the place, the value and the remedy."""

    exit_code = 2


class Doubt(str):
    """A note that is a reason to doubt the result. It is shown as a warning."""
