"""What the library raises and warns."""

import inspect
import warnings


class ProblemError(ValueError):
    """The input is wrong. The message names the field and what to change."""


class TooLargeError(ValueError):
    """The work would not fit in memory. The message gives the size and a way out."""


class TruncationWarning(UserWarning):
    """The cutoff may have removed what the answer depends on."""


class ToleranceWarning(UserWarning):
    """Training has moved past what a grid was made for, or an oracle rounds more than it says."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into this package, or into torch, which calls a layer."""
    frame, level, skipped = inspect.currentframe(), 1, (__name__.partition(".")[0], "torch")
    while frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in skipped:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
