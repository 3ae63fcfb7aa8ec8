"""What the library raises and warns."""


class ProblemError(ValueError):
    """The input is wrong. The message names the field and what to change."""


class TooLargeError(ValueError):
    """The work would not fit in memory. The message gives the size and a way out."""


class TruncationWarning(UserWarning):
    """The cutoff may have removed what the answer depends on."""
