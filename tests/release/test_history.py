"""Which commits `.ci/history` hands to asv, for which a script that echoes stands in."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("git"), reason="needs sh and git")
def test_every_commit_without_results_is_benchmarked(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / ".ci", tmp_path / ".ci")
    (tmp_path / "asv").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "asv").chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}

    def last_word(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()[-1]

    last_word("git", "init", "--initial-branch=main")
    for _ in range(3):
        last_word("git", "-c", "user.name=a", "-c", "user.email=a@b", "commit", "--allow-empty", "-m", "c")
    (results := tmp_path / ".asv/results/github").mkdir(parents=True)
    (results / "machine.json").touch()
    assert last_word(".ci/history", "HEAD~2") == "HEAD~2..HEAD"
    assert last_word(".ci/history", "0" * 40) == "HEAD^!"  # the branch is new
    (results / "01234567-virtualenv-py3.11.json").touch()
    assert last_word(".ci/history", "HEAD~1") == "NEW"
