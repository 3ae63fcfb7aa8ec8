"""Writing files so that nothing is lost, and reading back the versioned ones."""

import dataclasses
import hashlib
import json
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .equation import SDE
from .errors import ProblemError
from .observables import Observable
from .sde import QuadraticSDE

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike) -> Path:
    """Raise, before any work, if ``path`` could not be written. Its folder is made if missing."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ProblemError(f"{path}: cannot make its folder: {error.strerror}.") from None
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        cause = "it is a folder" if path.is_dir() else "its folder is read-only"
        raise ProblemError(f"{path}: cannot be written, because {cause}.")
    return path


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Whenever this is interrupted, ``path`` holds all of the old content or all of the new."""
    path = require_writable(path).resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise ProblemError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_record(path: PathLike, kind: str, version: int, fields: Mapping[str, object]) -> None:
    """Write strict JSON that starts with ``kind`` and ``format``. Arrays become lists."""
    record = {"kind": kind, "format": version, **fields}
    text = json.dumps(record, indent=1, allow_nan=False, default=lambda array: array.tolist())
    write_atomically(path, text + "\n")


def read_record(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """What ``write_record`` wrote for ``kind``, in any format up to ``version``."""
    try:
        record = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ProblemError(f"{path}: cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"{path}: is not a {kind} file: it is not JSON ({error}).") from None
    found = record.get("kind") if isinstance(record, dict) else None
    if found != kind:
        cause = f"it is a {found} file" if found and isinstance(found, str) else "it has no kind"
        raise ProblemError(f"{path}: is not a {kind} file: {cause}.")
    if type(record.get("format")) is not int or record["format"] < 1:
        raise ProblemError(
            f"{path}: is not a {kind} file: its format must be a whole number from 1, not "
            f"{record.get('format')!r}."
        )
    if record["format"] > version:
        raise ProblemError(
            f"{path}: has format {record['format']}, and this release reads {kind} files up to "
            f"format {version}. Upgrade pl_kolmogorian."
        )
    return dict(record)


def digest(*inputs: object) -> str:
    """A fingerprint of problems, methods and numbers, to tell whether a stored run is this one.

    A setting at its default is left out, so that a later release's new settings change nothing.
    A live object, such as a device, counts by its name.
    """
    return hashlib.sha256(json.dumps(inputs, default=_content).encode()).hexdigest()[:32]


def _content(item: object) -> object:
    if isinstance(item, np.ndarray | np.generic):
        return [item.real.tolist(), item.imag.tolist()]
    if isinstance(item, QuadraticSDE):
        linear = (*item.linear.coords, item.linear.data)
        return [item.indices, item.values, item.damping, item.noise, linear, item.forcing]
    if isinstance(item, SDE):
        found = item.coefficients
        return [found.drift, found.noise, found.gains, found.gain_places, found.clock.content]
    if isinstance(item, Observable):
        return sorted(item.terms.items())
    if dataclasses.is_dataclass(item):
        values = ((field, getattr(item, field.name)) for field in dataclasses.fields(item))
        changed = {field.name: v for field, v in values if not _is_default(field, v)}
        return [type(item).__name__, sorted(changed.items())]
    return str(getattr(item, "name", type(item).__name__))


def _is_default(field: dataclasses.Field[object], value: object) -> bool:
    """A former default counts too, so that the runs which it was left out of still resume."""
    defaults = (field.default, field.metadata.get("same as", field.default))
    return any(type(value) is type(default) and value == default for default in defaults)
