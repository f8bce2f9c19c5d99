"""The limits of control groups, on imitations of the kernel's files."""

import pytest

from lindkit.machine import cgroups, memory

MB = 10**6
FILES = {
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_", 2**63 - 4096),
    2: ("memory.max", "memory.current", "", "max"),
}


@pytest.fixture(params=[1, 2], ids=["v1", "v2"])
def machine(request, tmp_path, monkeypatch):
    limit_file, usage_file, prefix, unlimited = FILES[request.param]
    mount = tmp_path / "control groups"
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)

    def build(own_group, groups, root="/"):
        """groups: the limit, the usage and the file cache of each, in MB."""
        membership = "4:cpu,memory:" if request.param == 1 else "0::"
        kind = "cgroup cgroup rw,cpu,memory" if request.param == 1 else "cgroup2 cgroup2 rw"
        place = str(mount).replace(" ", "\\040")
        (tmp_path / "cgroup").write_text(f"8:pids:/other\n{membership}{own_group}\n")
        (tmp_path / "mountinfo").write_text(
            f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n36 32 0:33 {root} {place} rw shared:9 - {kind}\n"
        )
        for name, (limit, usage, cache) in groups.items():
            (folder := mount / name).mkdir(parents=True, exist_ok=True)
            (folder / limit_file).write_text(f"{limit * MB if limit else unlimited}\n")
            (folder / usage_file).write_text(f"{usage * MB}\n")
            (folder / "memory.stat").write_text(
                f"{prefix}active_file 0\n{prefix}inactive_file {cache * MB}\n"
            )

    return build


def test_a_jobs_limit_counts_with_its_other_tasks_but_not_its_file_cache(machine):
    groups = {"slurm": (None, 900, 0), "slurm/job": (100, 90, 30), "slurm/job/task": (80, 10, 0)}
    machine("/slurm/job/task", groups)
    assert memory.available_bytes() == 40 * MB


@pytest.mark.parametrize(("own_group", "root"), [("/docker/1", "/docker/1"), ("/", "/"), ("/../x", "/")])
def test_a_container_sees_its_group_at_the_top(machine, own_group, root):
    machine(own_group, {"": (100, 30, 0)}, root)
    assert memory.available_bytes() == 70 * MB


def test_a_system_without_control_groups_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    assert not list(cgroups.rooms(0))
