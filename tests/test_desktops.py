"""Setting up on Windows and macOS, as far as it can be shown without them."""

import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.panels import ROOT


@pytest.mark.parametrize(
    ("platform", "folder", "suffix"), [("win32", "Scripts", ".exe"), ("darwin", "bin", "")]
)
def test_run_sets_up_once_and_finds_programs_where_each_system_keeps_them(
    tmp_path, monkeypatch, platform, folder, suffix
):
    calls, programs = [], tmp_path / folder

    def call(command, **_):
        calls.append(command)
        return 3 if "-k" in command else 0

    def first_on_path(name):
        return str(Path(os.environ["PATH"].split(os.pathsep)[0], name + suffix))

    with monkeypatch.context() as mocked:
        mocked.setattr(os, "environ", {"VENV": str(tmp_path), "PATH": "elsewhere"})
        mocked.setattr(sys, "platform", platform)
        mocked.setattr(subprocess, "call", call)
        mocked.setattr(os, "execv", lambda _, command: sys.exit(call(command)))
        mocked.setattr(shutil, "which", first_on_path)
        for _ in range(2):
            with pytest.raises(SystemExit, match="3"):
                runpy.run_path(str(ROOT / "run"))["main"](["pytest", "-k", "a or b"])
    own = [str(programs / (name + suffix)) for name in ("python", "uv", "pytest", "pytest")]
    assert [command[0] for command in calls] == [sys.executable, *own]
    assert calls[-1][1:] == ["-k", "a or b"]


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_gets_the_last_numba_that_has_wheels_for_it(machine, allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    limits = [
        each.specifier
        for each in map(Requirement, project["dependencies"])
        if each.name == "numba" and (each.marker is None or each.marker.evaluate(mac))
    ]
    assert all("0.62.1" in each for each in limits)
    assert all("0.63.0" in each for each in limits) == allowed
