"""What a process may still take, under ulimits and in cgroups that are made of plain files."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.numerics import memory

MIB = 2**20
MACHINE = 10_000
NAMES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes"),
    2: ("memory.max", "memory.current"),
}


@pytest.fixture
def free_in(tmp_path, monkeypatch):
    """The free MiB in the group ``own``, where each group has a limit, a use and cached files."""

    def free(version, own, groups, root="/"):
        point = tmp_path / "cgroup fs"
        for name, (limit, used, cached) in groups.items():
            (folder := point / name).mkdir(parents=True, exist_ok=True)
            unlimited = "max" if version == 2 else 2**63 - 4096
            (folder / NAMES[version][0]).write_text(f"{limit * MIB if limit else unlimited}\n")
            (folder / NAMES[version][1]).write_text(f"{used * MIB}\n")
            half = cached * MIB // 2
            stat = f"anon 5\nactive_file {half}\ninactive_file {half}\n"
            if version == 1:
                stat = f"inactive_file 7\ntotal_active_file {half}\ntotal_inactive_file {half}\n"
            (folder / "memory.stat").write_text(stat)
        line = f"4:cpu,memory:{own}\n3:pids:/other\n0::/" if version == 1 else f"0::{own}"
        (tmp_path / "cgroup").write_text(f"{line}\n")
        kind = "cgroup cgroup rw,cpu,memory" if version == 1 else "cgroup2 cgroup2 rw,nsdelegate"
        escaped = str(point).replace(" ", r"\040")
        (tmp_path / "mountinfo").write_text(
            f"1 0 8:1 / {tmp_path} rw - ext4 /dev/sda1 rw\n"
            f"3 1 0:9 / {tmp_path} rw - cgroup cgroup rw,pids\n"
            f"2 1 0:8 {root} {escaped} rw,nosuid shared:4 - {kind}\n"
        )
        return memory.available() / MIB

    machine = SimpleNamespace(available=MACHINE * MIB)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: machine)
    monkeypatch.setattr(memory, "_room_in_ulimits", tuple)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    return free


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("own", "groups", "root", "expected"),
    [
        ("/", {".": (512, 200, 0)}, "/", 312),
        ("/", {".": (512, 500, 300)}, "/", 312),
        ("/", {".": (512, 600, 0)}, "/", 0),
        ("/", {".": (None, 200, 0)}, "/", MACHINE),
        ("/", {".": (2 * MACHINE, 200, 0)}, "/", MACHINE),
        ("/job/step", {"job": (900, 800, 0), "job/step": (500, 100, 0)}, "/", 100),
        ("/job/step", {"job": (900, 200, 0), "job/step": (500, 100, 0)}, "/", 400),
        ("/job/step", {"job": (900, 200, 0), "job/step": (None, 9, 0), "b": (1, 0, 0)}, "/", 700),
        ("/docker/a", {".": (512, 12, 0)}, "/docker/a", 500),
        ("/docker/a/b", {".": (512, 12, 0), "b": (64, 4, 0)}, "/docker/a", 60),
        ("/elsewhere", {".": (512, 12, 0)}, "/docker/a", 500),
        ("/gone", {}, "/", MACHINE),
    ],
)
def test_the_tightest_cgroup_counts_less_what_it_uses(
    free_in, version, own, groups, root, expected
):
    assert free_in(version, own, groups, root) == expected


def test_a_system_with_no_cgroups_has_the_machines_memory(free_in):
    assert memory.available() == MACHINE * MIB


def test_a_solve_is_refused_in_a_container_that_is_nearly_full(free_in):
    free_in(2, "/", {".": (8000, 7990, 0)})
    problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)
    with pytest.raises(plk.TooLargeError, match=r"10\.0 MiB is free"):
        plk.solve(problem, plk.Fock(particles=100))


LIMITED = """
import resource, sys
import numpy as np, psutil
from pl_kolmogorian.numerics import memory

kind, used = getattr(resource, sys.argv[1]), getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(kind, (used + 2**28, resource.getrlimit(kind)[1]))
free = memory.available()
np.empty(free - 2**24, np.uint8)
try:
    np.empty(free + 2**24, np.uint8)
except MemoryError:
    print("exact")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize("limit", [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_a_ulimit_leaves_can_be_taken_and_no_more(limit):
    done = subprocess.run([sys.executable, "-c", LIMITED, *limit], capture_output=True, text=True)
    assert done.stdout == "exact\n", done.stderr
