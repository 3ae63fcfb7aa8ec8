"""Say which arrays, sheets and columns were not read, if they could change the answer."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import ProblemError, warn
from .header import Headings, meaning
from .rows import Unread, listed
from .table import Table

# One file may hold all three, and each is read in its own place.
_SUBJECTS = {"coefficients", "initial", "series"}
_TELLING = {
    # Terms that an equation from a table can get in no other way.
    "term": ("linear", "forcing"),
    "other": (
        *("damping", "noise", "constant", "quadratic", "cubic", "l", "term", "imag", "imaginary"),
        *("variance", "initial variance", "covariance", "weight", "weights", "mask", "scale"),
        *("sign", "variable", "variables", "names", "observable", "size", "first index"),
    ),
}


def report_parts(
    path: Path,
    subject: str,
    parts: Sequence[Unread],
    headings: Headings,
    *,
    chosen: bool,
    has_start: bool,
) -> None:
    """Of arrays and sheets. If the user has ``chosen`` one, only those with telling names count."""
    others = _SUBJECTS - {subject, subject if has_start else "initial"}
    parts = [part for part in parts if part.name.strip().casefold() not in others]
    terms = [part for part in parts if meaning(part.name, _TELLING) == "term"]
    if subject == "coefficients" and not chosen and (lost := [t for t in terms if t.nonzero]):
        raise ProblemError(
            f"it also holds {_phrase(lost)}, and a table gives only the quadratic terms. Write the "
            "equation under [model.drift], or pass the arrays to QuadraticSDE in Python. To leave "
            "the rest out, set sheet to the name of the coefficients."
        )
    parts = [part for part in parts if part.nonzero or part not in terms]
    _warn(path, [part for part in parts if not chosen or _tells(part.name, headings)])


def report_columns(path: Path, table: Table, headings: Headings) -> None:
    """Of the columns that were not asked for. Notes and the numbers of the rows do not count."""
    header = table.header or [""] * table.width
    # An exported result carries its settings beside the series.
    if {"method", "version"} <= set(header) and any(h.startswith("method.") for h in header):
        return
    left = [
        Unread("column", header[n] or str(table.position(n)))
        for n in sorted(table.unread)
        if any(cell != "" for cell in table.cells(n))
        and (table.is_numeric(n) or _tells(header[n], headings))
        and (n or header[n] or not _numbers_the_rows(table))
    ]
    _warn(path, left)


def _numbers_the_rows(table: Table) -> bool:
    return all(c.is_integer() if isinstance(c, float) else c.isdigit() for c in table.cells(0))


def _tells(name: str, headings: Headings) -> bool:
    return bool(meaning(name, _TELLING) or meaning(name, headings))


def _warn(path: Path, parts: Sequence[Unread]) -> None:
    if parts:
        warn(
            f"{path}: read without {_phrase(parts)}. Give elsewhere what belongs to the problem, "
            "and remove the rest from the file.",
            UserWarning,
        )


def _phrase(parts: Sequence[Unread]) -> str:
    return f"the {parts[0].kind}{'s' * (len(parts) > 1)} {listed([part.name for part in parts])}"
