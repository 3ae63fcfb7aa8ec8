"""Refuse work that would not fit, before it starts."""

import contextlib
import functools
import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from .errors import TooLargeError

_PROCESS = Path("/proc/self")


class _Files(NamedTuple):
    """A cgroup's limit and use, and the prefix in ``memory.stat`` that takes in subgroups."""

    limit: str
    used: str
    prefix: str


# By the type of the file system: version 2, and version 1.
_CGROUP_FILES = {
    "cgroup2": _Files("memory.max", "memory.current", ""),
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
# Version 1 writes "no limit" as a number near 2^63.
_UNLIMITED = 2**62


def available() -> int:
    """Bytes that this process can still take, within the machine, its ulimits and its cgroups."""
    rooms = psutil.virtual_memory().available, *_room_in_ulimits(), *_room_in_cgroups()
    return max(int(min(rooms)), 0)


def _room_in_ulimits() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave. Both count what is mapped, used or not."""
    if sys.platform == "linux":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(psutil.Process().memory_info(), field)


def _room_in_cgroups() -> Iterator[int]:
    for folder, files in _cgroups(_PROCESS):
        if (limit := _number(folder / files.limit, _UNLIMITED)) < _UNLIMITED:
            used = _number(folder / files.used, 0)
            # The use includes cached files, which the kernel drops before it refuses memory.
            pattern = rf"^{files.prefix}(?:in)?active_file (\d+)$"
            cached = sum(map(int, re.findall(pattern, _text(folder / "memory.stat"), re.M)))
            yield limit - max(used - cached, 0)


@functools.cache
def _cgroups(process: Path) -> list[tuple[Path, _Files]]:
    """The folders of the process's own memory cgroup and of all above it. Each may have a limit."""
    own = {}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)$", _text(process / "cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    found = []
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .*? - (cgroup2?) \S+ (\S+)$"
    for root, point, kind, options in re.findall(mounts, _text(process / "mountinfo"), re.M):
        if kind not in own or (kind == "cgroup" and "memory" not in options.split(",")):
            continue
        # A container sees only a part of the tree, whose top is then its own group.
        below = PurePosixPath()
        with contextlib.suppress(ValueError):
            below = own[kind].relative_to(_unescaped(root))
        for group in (below, *below.parents):
            if ".." not in group.parts:
                found.append((Path(_unescaped(point), group), _CGROUP_FILES[kind]))
    return found


def _unescaped(path: str) -> str:
    """``mountinfo`` writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError:
        return ""


def _number(path: Path, default: int) -> int:
    return int(text) if (text := _text(path).strip()).isdecimal() else default


def require(needed: int, what: str, way_out: str) -> None:
    """Raise ``TooLargeError`` unless ``needed`` bytes are free."""
    if needed > 2**24 and needed > (free := available()):
        raise TooLargeError(f"{what} needs {_bytes(needed)}, and {_bytes(free)} is free. {way_out}")


def count(number: int) -> str:
    """A count for a message, however large."""
    return f"{number:,}" if number < 10**15 else f"1e{math.floor(math.log10(number))}"


def _bytes(number: int) -> str:
    for power, unit in enumerate(("MiB", "GiB", "TiB", "PiB"), start=2):
        if number < 1024 ** (power + 1):
            return f"{number / 1024**power:.1f} {unit}"
    return f"{count(number)} bytes"
