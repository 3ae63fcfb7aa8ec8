"""Say that work will take hours, before it starts."""

from .errors import warn

_HOUR = 3600.0
_UNITS = (("years", 365.25 * 24 * _HOUR), ("days", 24 * _HOUR), ("hours", _HOUR))


def announce(seconds: float, what: str, way_out: str) -> bool:
    """Warn if ``seconds``, an estimate from a count of the work, is over an hour, and say so."""
    if seconds > _HOUR:
        warn(f"{what} will take {_span(seconds)}, by a rough estimate. {way_out}", RuntimeWarning)
    return seconds > _HOUR


def _span(seconds: float) -> str:
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), _UNITS[-1])
    number = float(f"{seconds / length:.2g}")
    return f"about {number:g} {unit.removesuffix('s') if number == 1 else unit}"
