"""Third parties' packages, found by entry point."""

import json
import os

import pytest

from processes import finish, start

RIVAL = """
import lindkit as lk
from lindkit_builtin import Svd

class Rival(Svd):
    name = "{name}"

@lk.hookimpl
def {hook}():
    return [Rival]
"""
PACKAGES = {
    "broken": "raise RuntimeError('no GPU')",
    "misspelt": RIVAL.format(name="x", hook="lindkit_compresors"),
    "rival": RIVAL.format(name="svd", hook="lindkit_compressors"),
}


@pytest.fixture
def lindkit(tmp_path):
    for name, code in PACKAGES.items():
        (tmp_path / f"{name}.py").write_text(code)
        (info := tmp_path / f"{name}-2.5.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 2.5\n")
        (info / "entry_points.txt").write_text(f"[lindkit]\nbuiltin = {name}\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    return lambda line, status=0: finish(start(tmp_path, *line.split(), env=environment), status)


def test_failures_and_clashes_are_listed(lindkit):
    listed = json.loads(lindkit("plugins --json")[0])
    assert [failure.split()[0] for failure in listed["failures"]] == ["broken", "misspelt"]
    assert {"name": "svd", "package": "rival", "version": "2.5", "auto": False, "options": {}} in listed[
        "compress"
    ]
    text = lindkit("plugins")[0]
    assert "no GPU" in text and "lindkit/svd or rival/svd" in text and "order 4, factored, positive" in text


def test_a_clash_is_never_settled_in_silence(lindkit):
    assert "choose lindkit/svd or rival/svd" in lindkit("run --set K=2 --compress svd", 2)[1]
    assert "chebyshev and svd" in lindkit("run --set K=2 --compress rival/svd")[0]
