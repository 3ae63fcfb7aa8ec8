"""Writing files so that nothing is lost, and reading back the versioned ones."""

import contextlib
import dataclasses
import hashlib
import json
import os
import secrets
import stat
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .equation import SDE
from .errors import ProblemError
from .observables import Observable
from .sde import QuadraticSDE

PathLike = str | os.PathLike[str]


class WriteError(ProblemError):
    """A file cannot be written."""


class Outputs:
    """Files whose loss must not cost the result of the work as well.

    Inside ``with``, a failed write to a place that was added goes to ``report``, once a file,
    and the work goes on. Any other failed write raises, as that of a paid run's journal must.

    Attributes:
        has_failed: whether anything was reported.
    """

    def __init__(self, report: Callable[[WriteError], None]) -> None:
        self._report, self.has_failed = report, False
        self._places: set[Path] = set()
        self._missing: set[Path] = set()

    def __enter__(self) -> "Outputs":
        self._token = _outputs.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _outputs.reset(self._token)

    def __contains__(self, path: PathLike) -> bool:
        return not self._places.isdisjoint((_real(path), _real(Path(path).parent)))

    def add(self, *paths: PathLike | None) -> None:
        """Raise now unless each of these files can be written. None stands for no file."""
        self._places |= {_real(require_writable(path)) for path in paths if path is not None}

    def add_folder(self, folder: Path) -> None:
        """The same for new files in ``folder``."""
        require_writable(folder / "any-file")
        self._places.add(_real(folder))

    def written(self, *paths: Path) -> list[Path]:
        """Those whose last write did not fail."""
        return [path for path in paths if _real(path) not in self._missing]

    def record(self, path: PathLike, failure: WriteError | None) -> None:
        if failure is None:
            self._missing.discard(_real(path))
        elif _real(path) not in self._missing:
            self._missing.add(_real(path))
            self.has_failed = True
            self._report(failure)


_outputs: ContextVar[Outputs | None] = ContextVar("outputs", default=None)


def require_writable(path: PathLike) -> Path:
    """Raise, before any work, if ``path`` could not be written. Its folder is made if missing."""
    if path not in (_outputs.get() or ()):
        # Permissions do not show a full disk, nor bind root, so try it.
        with _draft(Path(path), b"\n"):
            pass
    return Path(path)


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Whenever this is interrupted, ``path`` holds all of the old content or all of the new."""
    outputs, failure = _outputs.get(), None
    try:
        with _draft(Path(path), content.encode() if isinstance(content, str) else content) as file:
            os.fsync(file.fileno())
            file.close()
            os.replace(file.name, _real(path))
    except WriteError as error:
        failure = error
    if outputs is not None and path in outputs:
        outputs.record(path, failure)
    elif failure is not None:
        raise failure


@contextlib.contextmanager
def _draft(path: Path, content: bytes) -> Iterator[BinaryIO]:
    """An open file with ``content``, beside ``path``. It is removed unless it has been renamed."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(f"{path}: cannot make its folder: {error.strerror}.") from None
    # A name may be as long as the system allows, so the draft takes only its start.
    draft = _real(path).parent / f".{path.name[:40]}.{secrets.token_hex(4)}.part"
    try:
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISREG(mode := path.stat().st_mode):
                kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
                raise WriteError(f"{path}: cannot be written, because it is {kind}.")
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            yield file
    except OSError as error:
        raise WriteError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _real(path: PathLike) -> Path:
    # Path.resolve raises RuntimeError on a loop of links.
    return Path(os.path.realpath(path))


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
