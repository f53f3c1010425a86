import math

import pytest

from gridtear_common import cgroups, memory
from gridtear_common.errors import InputError

GIB = 2**30
NONE = "9223372036854771712"  # version 1's word for it


def process(folder, groups, mounts, files):
    """A made-up /proc/self. A mount is its root, its folder, its type and its options."""
    (folder / "cgroup").write_text("".join(f"{line}\n" for line in groups))
    lines = [
        f"36 27 0:32 {root} {folder}/{at} rw shared:9 - {kind} none {options}\n" for root, at, kind, options in mounts
    ]
    (folder / "mountinfo").write_text("".join(lines))
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{text}\n")
    return folder


SECOND = [("/", "all", "cgroup2", "rw")]
FIRST = [("/", "cpu", "cgroup", "rw,cpu,cpuacct"), ("/", "memory", "cgroup", "rw,memory"), *SECOND]


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "limit"),
    [
        (["0::/"], SECOND, {"all/memory.max": GIB}, GIB),
        (["0::/a/b"], SECOND, {"all/a/memory.max": GIB, "all/a/b/memory.max": "max", "all/c/memory.max": 1}, GIB),
        (["0::/a/b"], SECOND, {"all/a/memory.max": 2 * GIB, "all/a/b/memory.max": GIB}, GIB),
        (["0::/a"], SECOND, {"all/a/memory.max": "max"}, math.inf),
        (
            ["4:memory:/a/b", "1:cpu,cpuacct:/c", "0::/"],
            FIRST,
            {
                "memory/a/memory.limit_in_bytes": GIB,
                "memory/a/b/memory.limit_in_bytes": NONE,
                "memory/c/memory.limit_in_bytes": 1,
            },
            GIB,
        ),
        (
            ["4:memory:/docker/x/job"],
            [("/docker/x", r"my\040memory", "cgroup", "rw,memory")],
            {"my memory/job/memory.limit_in_bytes": GIB},
            GIB,
        ),
        (["4:memory:/"], FIRST, {"memory/memory.stat": f"cache 0\nhierarchical_memory_limit {GIB}"}, GIB),
        ([], [], {}, math.inf),
    ],
    ids=["own", "parent's", "tighter", "none", "version 1", "in a container", "above a container", "no cgroups"],
)
def test_the_tightest_memory_limit_holds(tmp_path, groups, mounts, files, limit):
    assert cgroups.memory_limit(process(tmp_path, groups, mounts, files)) == limit


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({"all/a/cpu.max": "150000 100000", "all/a/b/cpu.max": "max 100000"}, 1.5),
        ({"cpu/c/cpu.cfs_quota_us": 200000, "cpu/c/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/c/cpu.cfs_quota_us": -1, "cpu/c/cpu.cfs_period_us": 100000}, math.inf),
    ],
)
def test_so_does_the_tightest_quota_of_cores(tmp_path, files, limit):
    assert cgroups.core_limit(process(tmp_path, ["1:cpu,cpuacct:/c", "0::/a/b"], FIRST, files)) == limit


def test_work_that_fits_the_machine_but_not_the_cgroup_is_refused(monkeypatch):
    memory.require_memory(0.06 * GIB, "this")
    monkeypatch.setattr(memory, "_allowed", lambda: 0.1 * GIB)
    memory.require_memory(0.04 * GIB, "this")
    with pytest.raises(InputError, match=r"over half of the 0\.1 GiB that this job's cgroup allows"):
        memory.require_memory(0.06 * GIB, "this")
