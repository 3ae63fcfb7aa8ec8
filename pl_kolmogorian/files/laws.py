"""Save paths or a density as a versioned NumPy archive, and read it back. Or export a tidy CSV."""

import csv
import dataclasses
import io
import os
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..methods.density import Density
from ..methods.paths import Paths
from ..numerics import memory
from ..numerics.storage import PathLike, require_writable, write_atomically
from ..problem import checks
from ..problem.version import __version__

FORMAT = 1
_KINDS: dict[str, Any] = {"paths": Paths, "density": Density}
# A number in a CSV, as a Python object, as text and as bytes.
_BYTES_PER_CELL = 100


def require_law_path(path: PathLike, names: Sequence[str] = ()) -> None:
    """Raise, before any work, if ``path`` could not be written. ``names`` head its columns."""
    checks.instance("path", path, (str, os.PathLike), "the path of a .npz or .csv file")
    if (suffix := Path(path).suffix.lower()) not in (".npz", ".csv"):
        raise ProblemError(f"{path}: the name of this file must end in .npz or .csv.")
    if suffix == ".csv" and (taken := {"path", "time", "format"}.intersection(names)):
        raise ProblemError(
            f"{path}: the table has its own column {min(taken)}. Rename that variable, or save as "
            ".npz."
        )
    require_writable(path)


def save_law(found: Paths | Density, path: PathLike) -> None:
    require_law_path(path, found.names if isinstance(found, Paths) else ())
    kind = type(found).__name__.lower()
    if Path(path).suffix.lower() == ".csv":
        memory.require(_BYTES_PER_CELL * found.values.size, "This table", "Save it as .npz.")
        header, rows = _path_rows(found) if isinstance(found, Paths) else _density_rows(found)
        writer = csv.writer(file := io.StringIO())
        writer.writerow([*header, "format"])
        writer.writerows([*row, f"{kind}-{FORMAT}"] for row in rows)
        # Without a byte-order mark, Excel takes the file to be in the local code page.
        write_atomically(path, "\ufeff" * (not "".join(header).isascii()) + file.getvalue())
        return
    fields = {field.name: getattr(found, field.name) for field in dataclasses.fields(found)}
    # A seed may be longer than any integer of NumPy's.
    fields |= {"seed": str(fields["seed"])} if "seed" in fields else {}
    fields = {name: value for name, value in fields.items() if value is not None}
    np.savez(archive := io.BytesIO(), kind=kind, format=FORMAT, version=__version__, **fields)
    write_atomically(path, archive.getvalue())


def _path_rows(found: Paths) -> tuple[list[str], Iterable[list[float]]]:
    times = found.time.tolist()
    rows = (
        [number, time, *state]
        for number, states in enumerate(found.values)
        for time, state in zip(times, states.tolist(), strict=True)
    )
    return ["path", "time", *found.names], rows


def _density_rows(found: Density) -> tuple[list[str], Iterable[list[float]]]:
    columns = {"time": np.reshape(found.time, (-1, 1)), "point": found.points}
    columns |= {"density": found.values, "error": found.errors}
    columns |= {} if found.closure is None else {"closure": found.closure}
    table = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    return list(columns), table.reshape(-1, len(columns)).tolist()


def _is_whole(found: Paths | Density) -> bool:
    if isinstance(found, Paths):
        return found.values.shape[1:] == (len(found.time), len(found.names))
    arrays = found.values, found.errors, found.values if found.closure is None else found.closure
    return all(each.shape == (*np.shape(found.time), len(found.points)) for each in arrays)


def load_law(path: PathLike) -> Paths | Density:
    stored = _arrays(path)
    if (kind := str(stored.get("kind"))) not in _KINDS or type(stored.get("format")) is not int:
        raise ProblemError(f"{path}: this archive was not written by save_result.")
    if stored["format"] > FORMAT:
        raise ProblemError(
            f"{path}: has format {stored['format']}, and this release reads {kind} files up to "
            f"format {FORMAT}. Upgrade pl_kolmogorian."
        )
    names = {field.name for field in dataclasses.fields(_KINDS[kind])}
    fields = {name: value for name, value in stored.items() if name in names}
    try:
        fields |= {"seed": int(fields["seed"])} if "seed" in fields else {}
        is_whole = _is_whole(found := _KINDS[kind](**fields))
    except (TypeError, ValueError, AttributeError):
        is_whole = False
    if not is_whole:
        raise ProblemError(f"{path}: this {kind} file is damaged: an array is missing or cut.")
    return found


def _arrays(path: PathLike) -> dict[str, Any]:
    """With one number or word as itself, and a list of words as a tuple."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            size = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            memory.require(size, f"Reading {path}", "Use a larger machine.")
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except TooLargeError:
        raise
    except OSError as error:
        raise ProblemError(f"{path}: cannot be read: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError):
        raise ProblemError(f"{path}: is damaged, or is not a NumPy archive.") from None
    return {
        name: a.item() if not a.ndim else tuple(a.tolist()) if a.dtype.kind == "U" else a
        for name, a in arrays.items()
    }
