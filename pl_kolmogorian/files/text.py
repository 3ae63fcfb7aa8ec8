"""Read a text file, however an editor saved it."""

import codecs
import os
import re
from pathlib import Path

from ..errors import ProblemError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_bytes(path: Path, limit: int, way_out: str) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded too.
            too_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    if too_large or len(data) > limit:
        raise ProblemError(f"the file is over the limit of {limit >> 20} MiB. {way_out}")
    return data


def decode(data: bytes) -> str:
    """A file's text, with Unix line ends and no byte-order mark.

    Bytes of a legacy code page are kept as lone surrogates, since they do no harm in a comment.
    Pass the parts that matter to ``undecoded_byte``.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise ProblemError(
            f"byte {error.start} is not {encoding.upper()} text. Save the file as UTF-8."
        ) from None
    # Converting to CRLF twice leaves CR CR LF, and DOS programs end a file with Ctrl-Z.
    return re.sub(r"\r\r?\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def undecoded_byte(text: str) -> int | None:
    """The first byte in ``text`` that was not UTF-8."""
    found = re.search(r"[\udc80-\udcff]", text)
    return ord(found[0]) - 0xDC00 if found else None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
