"""Every error that ends a run with a message instead of a traceback."""

from gridnest_data.errors import GridnestError, InputError

__all__ = ["GridnestError", "InfeasibleError", "InputError", "OperatorError"]


class InfeasibleError(GridnestError):
    """No schedule meets every limit. The message names operator, step, limit and shortfall."""

    exit_code = 3


class OperatorError(GridnestError):
    """An operator could not solve its problem, or could not be kept alive."""
