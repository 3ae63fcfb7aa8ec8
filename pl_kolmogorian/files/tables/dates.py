"""A column of dates, as times in a given unit. The order of day and month is never guessed."""

import calendar
import datetime
import re

import numpy as np

from ...problem.checks import shown
from .cells import Cell
from .table import DataTable

#: The seconds in each unit of time. A year is 365.25 days, and a month a twelfth of that.
UNITS = {
    "years": 31_557_600,
    "months": 2_629_800,
    "weeks": 604_800,
    "days": 86_400,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
}
ORDERS = ("ymd", "dmy", "mdy")

_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap])?(?:\.?m\.?)?"
    r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +")
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:\.0)?")
_NUMERIC = re.compile(r"\d+([-/.]) ?\d+\1 ?\d+\.?|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for length in (3, 4, None)
}
# Two digits below this are a year of this century, as in POSIX.
_PIVOT = 69
_LONGEST = 80


def is_date(cell: Cell) -> bool:
    return len(str(cell)) < _LONGEST and any(_seconds(cell, order) is not None for order in ORDERS)


def read_dates(table: DataTable, column: int, order: str | None) -> np.ndarray:
    """Seconds since 1970. Without ``order``, all that suit the whole column must agree."""
    cells, orders = table.take(column), [order] if order else ORDERS
    readings = {each: [_seconds(cell, each) for cell in cells] for each in orders}
    whole = {each: np.array(found) for each, found in readings.items() if None not in found}
    if not whole:
        row = max(found.index(None) for found in readings.values())
        how = f" in the order {order}" if order else " like the others" * bool(row)
        raise table.refusal(
            row, column, f"{shown(cells[row])} is not a date{how}. Write it as 2024-01-31."
        )
    (first, found), *others = whole.items()
    for second, other in others:
        for row in np.flatnonzero(found != other).tolist():
            days = [np.datetime64(int(each[row]), "s").astype("M8[D]") for each in (found, other)]
            raise table.refusal(
                row,
                column,
                f"the date {shown(cells[row])} is ambiguous: it may mean {days[0]} or {days[1]}. "
                f'Set dates to "{first}" or "{second}", the order of day, month and year.',
            )
    return found


def _seconds(cell: Cell, order: str) -> float | None:
    text, seconds = _WEEKDAY.sub("", " ".join(str(cell).casefold().split())), 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone = clock.groups("")
        hours, second = int(hour) % 12 + 12 * (half == "p") if half else int(hour), second or "0"
        if int(hour) > (12 if half else 24) or int(minute) > 59 or int(second[:2]) > 60:
            return None
        seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
        if zone[:1] in ("+", "-"):
            offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
            seconds -= offset if zone[0] == "+" else -offset
        text = text[: clock.start()]
    day = _day(text, order)
    return None if day is None else calendar.timegm(day.timetuple()) + seconds


def _day(text: str, order: str) -> datetime.date | None:
    """A year of four digits and a month's name speak for themselves, whatever the order."""
    compact = _COMPACT.fullmatch(text)
    if not (compact or _NUMERIC.fullmatch(text) or re.search("[a-z]{3}", text)):
        return None
    words = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text).rstrip("."))
    words = list(compact.groups()) if compact else words
    # A month alone stands for its first day.
    if len(words) == 2:
        words, order = [*sorted(words, key=lambda w: len(w) != 4 or w in _MONTHS), "1"], "ymd"
        if len(words[0]) != 4:
            return None
    if len(words) != 3:
        return None
    if len(words[0]) == 4 and words[0].isdecimal():
        order = "ymd"
    elif words[0] in _MONTHS:
        order = "mdy"
    elif words[1] in _MONTHS and (order == "mdy" or len(words[2]) == 4):
        order = "dmy"
    year, month, day = (words[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < _PIVOT else 1900
        return datetime.date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
