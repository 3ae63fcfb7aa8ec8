"""What a run on a device can raise, beside bad input."""

import re

from ..errors import ProblemError

_SECRET = re.compile(
    r"(?i)(bearer\s+|(?:token|key|secret|password|signature|credential)\w*['\"]?\s*[=:]\s*)\S+"
)


class DeviceError(RuntimeError):
    """A device or its service failed. The journal, if there is one, keeps what was done."""


class ConsentError(ProblemError):
    """A paid run was not agreed to. The message says what it would have submitted."""


def reason(error: object) -> str:
    """A vendor's message on one line, without anything that it labels as a secret."""
    return _SECRET.sub(r"\1…", " ".join(str(error).split())).rstrip(".") or type(error).__name__
