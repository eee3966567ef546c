"""Memory limits, read from made-up /proc and /sys trees."""

import pytest

from support import easy_problem
from sylvnet.nodes.daemon import cgroups, footprint
from sylvnet.sharding.problem import Problem

V2, V1 = "cgroup2 cgroup2 rw", "cgroup cgroup rw,cpu,memory"


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def confine(group, root, system, files):
        point = tmp_path / "sys fs"
        escaped = str(point).replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(f"5:pids:/elsewhere\n{group}\n")
        (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 a rw\n2 1 0:2 {root} {escaped} rw - {system}\n")
        for name, value in files.items():
            (point / name).parent.mkdir(parents=True, exist_ok=True)
            (point / name).write_text(f"{value}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return confine


@pytest.mark.parametrize(
    ("group", "root", "system", "files"),
    [
        ("0::/", "/", V2, {"memory.max": 500}),
        ("0::/a.slice/b:c", "/", V2, {"a.slice/b:c/memory.max": 500, "a.slice/memory.max": 900, "z/memory.max": 1}),
        ("0::/a/b/c", "/", V2, {"a/b/c/memory.max": "max", "a/memory.max": 500}),
        ("0::/a", "/", V2, {"a/memory.max": 900, "a/memory.high": 500}),
        ("4:cpu,memory:/a/b", "/", V1, {"a/b/memory.limit_in_bytes": 2**63 - 4096, "a/memory.limit_in_bytes": 500}),
        ("4:cpu,memory:/docker/x", "/docker/x", V1, {"memory.limit_in_bytes": 500}),
    ],
)
def test_the_lowest_limit_above_the_process_counts(confine, group, root, system, files):
    assert cgroups.memory_limit() is None
    confine(group, root, system, files)
    assert footprint.available_bytes() == 500


def test_the_basis_stays_within_the_limit_and_the_job(confine):
    plan = Problem.build("solve", dict(zip("ABC", easy_problem(300, 300), strict=True)), {"memory": 200}).plan
    found = []
    for megabytes in (100, 300, 400, 4000):
        confine("0::/a", "/", V2, {"a/memory.max": megabytes << 20})
        found.append(footprint.basis_megabytes(plan, 0))
        assert 0 < 2 * found[-1] < megabytes - footprint.least_bytes(plan, 0) / 2**20
    assert found[0] < found[1] < found[2] < found[3] == 200
