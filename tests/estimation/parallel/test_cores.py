import os

import pytest

from lqmix_pm.estimation.parallel.cores import usable_cores


@pytest.fixture(autouse=True)
def _twelve_of_sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, 12),
        ("0::/", {"cpu.max": "max 100000\n"}, 12),
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "10000 100000\n"}, 1),
        ("0::/", {"cpu.max": "6400000 100000\n"}, 12),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "500000 100000"}, 2),
        ("0::/a/b", {"a/cpu.max": "max 100000", "a/b/cpu.max": "500000 100000"}, 5),
        ("0::/a", {"other/cpu.max": "100000 100000"}, 12),
        ("1:cpu:/", version_1("cpu", -1), 12),
        ("3:memory:/m\n2:cpu,cpuacct:/job", version_1("cpu/job", 400000), 4),
        ("2:cpu,cpuacct:/docker/seen/from/the/host", version_1("cpu", 200000), 2),
        ("nonsense", {"cpu.max": "nonsense"}, 12),
    ],
)
def test_tightest_of_the_mask_and_the_quotas_counts(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == expected


def test_system_without_masks_uses_every_core(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert usable_cores(tmp_path) == 16


def test_joblibs_variable_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "3")
    assert usable_cores(tmp_path) == 3
