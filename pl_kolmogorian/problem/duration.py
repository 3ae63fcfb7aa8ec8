"""Say that work will take long, before it starts."""

import logging

from .errors import warn

_MINUTE, _HOUR = 60.0, 3600.0
_UNITS = (("years", 365.25 * 24 * _HOUR), ("days", 24 * _HOUR), ("hours", _HOUR))
_log = logging.getLogger(__name__)


def announce(seconds: float, what: str, way_out: str) -> bool:
    """Warn if ``seconds``, an estimate from a count of the work, is over an hour, and say so."""
    if seconds > _HOUR:
        warn(_sentence(seconds, what, way_out), RuntimeWarning)
    return seconds > _HOUR


def mention(seconds: float, what: str, way_out: str) -> bool:
    """``announce``, for work with no progress bar. Over a minute gets a line in the log."""
    if not announce(seconds, what, way_out) and seconds > _MINUTE:
        _log.warning("%s", _sentence(seconds, what, way_out))
    return seconds > _MINUTE


def _sentence(seconds: float, what: str, way_out: str) -> str:
    return f"{what} will take {_span(seconds)}, by a rough estimate. {way_out}"


def _span(seconds: float) -> str:
    least = _UNITS[-1] if seconds > _HOUR else ("minutes", _MINUTE)
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), least)
    number = float(f"{seconds / length:.2g}")
    return f"about {number:g} {unit.removesuffix('s') if number == 1 else unit}"
