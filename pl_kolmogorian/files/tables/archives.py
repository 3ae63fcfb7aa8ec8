"""Open the zip archives that workbooks and ``.npz`` files are, within a limit."""

import io
import zipfile
import zlib

from ...errors import ProblemError
from .rows import MAX_BYTES, MAX_TEXT_BYTES, WAY_OUT

MAX_MEMBERS = 10_000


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
