"""Rows from text, from an Excel workbook, and from NumPy's ``.npy`` and ``.npz`` files.

Text is CSV, TSV, or columns between semicolons, bars or spaces. NumPy's files may hold a dense
tensor instead, and nothing in them is unpickled. Workbooks and ``.npz`` files are zip archives,
which are opened within a limit.
"""

import csv
import io
import itertools
import math
import re
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib import format as npy

from ...errors import ProblemError
from ..text import decode
from .cells import (
    MAX_BYTES,
    MAX_TEXT_BYTES,
    WAY_OUT,
    Row,
    Rows,
    Unread,
    chosen,
    gather,
    is_numeral,
    named,
    require_size,
    several,
)

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet as Sheet  # type: ignore[import-untyped]

# Of two that fit equally well, the earlier is taken.
_DELIMITERS = "\t;|, "
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 300, 2000
MAX_MEMBERS = 10_000
# Of a sheet that is not read. One that is longer is taken to hold numbers.
_GLANCED_CELLS = 20_000


def read_delimited(data: bytes, decimal: str | None) -> Rows:
    if len(data) > MAX_TEXT_BYTES:
        raise ProblemError(f"the text is over the limit of {MAX_TEXT_BYTES >> 20} MiB. {WAY_OUT}")
    text = decode(data).rstrip("\0\n")
    if "\0" in text:
        raise ProblemError("this is not text, an .xlsx workbook or a NumPy file. Save it as CSV.")
    require_size(text.count("\n") + 1, 0)
    lines = text.split("\n")
    if hint := re.match(r'"?sep=([\t;|, ])', lines[0], re.IGNORECASE):
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = _delimiter(lines, decimal)
    if delimiter != " ":
        require_size(0, text.count(delimiter))
    _head_row_names(lines, delimiter)
    return Rows(gather(_split(lines, delimiter)), delimiter)


def _head_row_names(lines: list[str], delimiter: str) -> None:
    """Give the names of the rows an empty heading, where R's ``write.table`` left it out.

    Only R's quotes, around headings and names and not around numbers, tell this from a table that
    has lost its last heading.
    """
    places = [n for n, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"]
    gap = "[ \t]+" if delimiter == " " else f" *{re.escape(delimiter)} *"
    named_row = re.compile(rf'\s*"[^"]*"(?:{gap}"[^"]*")*{gap}[^"\s{re.escape(delimiter)}]')
    first = next((k for k, n in enumerate(places) if named_row.match(lines[n])), 0)
    if first and all(named_row.match(lines[n]) for n in places[first:]):
        header = lines[places[first - 1]].strip()
        body = _split((lines[n] for n in places[first:]), delimiter, strict=False)
        is_quoted = re.fullmatch(rf'"[^"]+"(?:{gap}"[^"]+")*', header)
        if is_quoted and {len(cells) for _, cells in body} == {header.count('"') // 2 + 1}:
            lines[places[first - 1]] = f'""{delimiter}{header}'


def _delimiter(lines: list[str], decimal: str | None) -> str:
    filled = (line[:_SAMPLED_CHARACTERS] for line in lines if re.search(r"\d", line))
    sample = list(itertools.islice(filled, _SAMPLED_LINES))
    options = list(_DELIMITERS)
    # A decimal comma can stand between commas only in quotes.
    if decimal == "," and not any('"' in line for line in sample):
        options.remove(",")
    # Spaces would split at every tab too, and also inside notes.
    if 2 * sum("\t" in line.strip() for line in sample) > len(sample):
        options.remove(" ")
    return max(options, key=lambda option: _fit(sample, option))


def _fit(sample: list[str], delimiter: str) -> int:
    """How many cells come out as numbers, less those that look badly split."""
    rows = (row for line in sample for row in gather(_split([line], delimiter, strict=False)))
    cells = [cell for row in rows if not row.is_comment for cell in row.cells]
    return sum(1 if is_numeral(c) else -bool(re.search(r"[\d\t;|,]", str(c))) for c in cells)


def _split(
    lines: Iterable[str], delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # An open quotation mark would swallow the rows after it without a word.
            if strict and reader.line_num > start and not _is_wrapped(cells):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise ProblemError(
            f"line {start}: a quotation mark is never closed, or a cell is far too long."
        ) from None


def _is_wrapped(cells: list[str]) -> bool:
    """Whether a row over several lines is only a heading or a note with a line break in it."""
    return not any(re.search(r"\d[\t;|,] ?[-+]?\d+[.,]\d", cell) for cell in cells)


def unpack(data: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            _require_modest(members)
            # Reading by the declared size also bounds a member whose header understates it.
            return {m.filename: archive.open(m).read(m.file_size) for m in members}
    except ProblemError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError) as error:
        raise ProblemError(f"the file is damaged or cut short ({error}). Save it again.") from None


def _require_modest(members: list[zipfile.ZipInfo]) -> None:
    if len(members) > MAX_MEMBERS:
        raise ProblemError(f"the archive is over the limit of {MAX_MEMBERS:,} parts. {WAY_OUT}")
    limit = MAX_BYTES if all(m.filename.endswith(".npy") for m in members) else MAX_TEXT_BYTES
    if sum(member.file_size for member in members) > limit:
        raise ProblemError(f"unpacked, the file is over the limit of {limit >> 20} MiB. {WAY_OUT}")
    # Python puts no bound on the output of the other methods.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise ProblemError("the archive is packed in a way that Excel and NumPy never use.")


def read_npy(data: bytes) -> Rows | np.ndarray:
    """An array of three or more axes stays as it is."""
    array = _array(data)
    if array.dtype.names:
        return _side_by_side({name: array[name] for name in array.dtype.names})
    if array.ndim > 2:
        return array
    require_size(len(np.atleast_1d(array)), array.size)
    table = array if array.ndim == 2 else array.reshape(-1, 1)
    return Rows(gather(enumerate(table.tolist())))


def appended(data: bytes) -> list[Unread]:
    """What follows the first array, if ``np.save`` wrote to one open file several times."""
    shape, dtype = _header(file := _opened(data))
    more = data.startswith(npy.MAGIC_PREFIX, file.tell() + math.prod(shape) * dtype.itemsize)
    return [Unread("array", "after the first")] * more


def read_npz(
    parts: dict[str, bytes], sheet: str | None, subject: str
) -> tuple[Rows | np.ndarray, list[Unread]]:
    """The array asked for, the one named after ``subject``, or else all of them as columns."""
    parts = {name.removesuffix(".npy"): part for name, part in parts.items()}
    if name := (named(subject, parts) if sheet is None else chosen(sheet, parts)):
        found = read_npy(parts.pop(name))
        return found, [Unread("array", other, _nonzero(part)) for other, part in parts.items()]
    if len(parts) == 1:
        return read_npy(*parts.values()), []
    return _side_by_side({name: _array(part) for name, part in parts.items()}), []


def _nonzero(data: bytes) -> bool:
    try:
        return bool(np.count_nonzero(_array(data)))
    except ProblemError:
        return True


def _side_by_side(columns: Mapping[str, np.ndarray]) -> Rows:
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
        raise several("arrays that are not columns of one length", list(columns))
    require_size(shape[0], shape[0] * len(columns))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Rows([Row(-1, list(columns)), *gather(enumerate(rows))])


def _opened(data: bytes) -> io.BytesIO:
    """Python 2 wrote a shape as ``(3L,)``, which NumPy reads only with a warning."""
    header = data[: data.find(b"\n", 12) + 1]
    if re.search(rb"'shape': \(\d+L", header):
        data = re.sub(rb"(?<=\d)L(?=[,)])", b" ", header) + data[len(header) :]
    return io.BytesIO(data)


def _header(file: io.BytesIO) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _array(data: bytes) -> np.ndarray:
    try:
        shape, dtype = _header(file := _opened(data))
        if dtype.hasobject:
            raise ProblemError(
                "the array holds pickled Python objects, which are never loaded. "
                "Save an array of numbers: np.save(path, np.asarray(values, dtype=float))."
            )
        # NumPy would set aside whatever memory the header asks for.
        if math.prod(shape) * max(dtype.itemsize, 1) > len(data) - file.tell():
            raise ValueError(f"it is too short for an array of shape {shape}")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
    except ProblemError:
        raise
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise ProblemError(f"the NumPy file is damaged: {str(error)[:100]}.") from None


def read_workbook(
    parts: dict[str, bytes], sheet: str | None, subject: str
) -> tuple[Rows, list[Unread]]:
    """The sheet asked for, or the one named after ``subject``, or the only one with numbers."""
    try:
        # openpyxl warns of styles and extensions that it drops, none of which hold numbers.
        with warnings.catch_warnings(action="ignore"):
            values = _sheets(parts, data_only=True)
            has_formulas = any(b"</f>" in part for part in parts.values())
            formulas = _sheets(parts, data_only=False) if has_formulas else {}
            name, rows = _rows(values, formulas, sheet, subject)
            others = (_unread(page) for key, page in (formulas or values).items() if key != name)
            return Rows(rows), list(filter(None, others))
    except (ProblemError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises nearly every kind.
        cause = " ".join(str(error).split())[:100]
        raise ProblemError(f"the workbook is damaged ({cause}). Save it again.") from None


def _rows(
    values: dict[str, "Sheet"], formulas: dict[str, "Sheet"], sheet: str | None, subject: str
) -> tuple[str, list[Row]]:
    if name := (named(subject, values) if sheet is None else chosen(sheet, values)):
        return name, gather(enumerate(_cells(values[name], formulas.get(name)), start=1))
    found: dict[str, list[Row]] = {}
    for name, page in values.items():
        if page.sheet_state == "visible":
            rows = gather(enumerate(_cells(page, formulas.get(name)), start=1))
            if any(is_numeral(cell) for row in rows for cell in row.cells):
                found[name] = rows
            if len(found) > 1:
                raise several("sheets with numbers", list(found))
    return next(iter(found.items()), ("", []))


def _unread(page: "Sheet") -> Unread | None:
    """None for a sheet of words alone. A formula may give any number."""
    # The None counts an empty row too.
    every = (cell for row in page.values for cell in (*row, None))
    cells = list(itertools.islice(every, _GLANCED_CELLS))
    texts = [str(cell).strip() for cell in cells if cell is not None]
    numbers = [text for text in texts if is_numeral(text)]
    if len(cells) == _GLANCED_CELLS or any(text.startswith("=") for text in texts):
        return Unread("sheet", page.title)
    nonzero = any(re.search("[1-9]", number) for number in numbers)
    return Unread("sheet", page.title, nonzero) if numbers else None


def _sheets(parts: dict[str, bytes], *, data_only: bool) -> dict[str, "Sheet"]:
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    # openpyxl gets the parts whose size was checked, and never the user's archive.
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    book = openpyxl.load_workbook(packed, read_only=True, data_only=data_only, keep_links=False)
    for page in book.worksheets:
        # Some programs store a wrong extent, which would cut the table short.
        page.reset_dimensions()
    return {page.title: page for page in book.worksheets}


def _cells(values: "Sheet", formulas: "Sheet | None") -> Iterator[list[object]]:
    if formulas is None:
        yield from values.values
        return
    for row, written in zip(values.rows, formulas.values, strict=True):
        # A formula that was never worked out must not pass for an empty cell.
        yield [
            formula if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip(row, written, strict=True)
        ]
