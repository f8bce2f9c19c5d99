"""Kernels run today's code whatever has happened to their cache, and with Numba's compiler switched off."""

import collections
import importlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from llvmlite.binding import ExecutionEngine

import lindkit

RUN_A_KERNEL = """
import numpy as np
from lindkit.blocks import column_weights
print(column_weights(np.full((3, 1), 2j))[0])
"""
WITH_VECTORS = "import numpy, lindkit.blocks; print(lindkit.blocks.gram(numpy.ones((700, 8)))[0, 0].real)\n"
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


def printed(cache, code, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_full_disk(tmp_path):
    assert printed(tmp_path, FULL_DISK + RUN_A_KERNEL) == ["12.0"]
    assert not list(tmp_path.glob("*/*"))


@pytest.mark.long
def test_upgrade_of_the_vector_types_alone(tmp_path):
    package = shutil.copytree(
        Path(lindkit.__file__).parent, tmp_path / "site" / "lindkit", ignore=lambda *_: ["__pycache__"]
    )
    left_by_an_old_release = package / "machine/kernels/tangent/__pycache__/steps.steps-31.py311.1.nbc"
    left_by_an_old_release.parent.mkdir(parents=True)
    left_by_an_old_release.touch()
    code = f"import sys; sys.path.insert(0, {str(package.parent)!r})\n{WITH_VECTORS}"
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": ""}
    assert printed("", code, **home) == ["700.0"]
    simd = package / "machine/kernels/simd.py"
    simd.write_text(
        simd.read_text("utf-8").replace(
            "(_DOUBLE, lanes.literal_value), None)", "(_DOUBLE, lanes.literal_value), [1.0] * 8)"
        ),
        "utf-8",
    )
    assert printed("", code, **home) != ["700.0"]
    assert not list(package.rglob("__pycache__/*"))


@pytest.mark.long
def test_disabled_jit_holds_for_the_users_functions_only(tmp_path):
    users = "import numba; print(type(numba.njit(lambda: 0)).__name__)"
    assert printed(tmp_path, WITH_VECTORS + users, NUMBA_DISABLE_JIT="1") == ["700.0", "function"]


SOURCES = {
    "entry": """
from lindkit.machine.kernels.compiling import kernel
from kit import middle
from kit.constants import SHIFT, TABLE

@kernel
def entry(x):
    return middle.twice(x) + SHIFT + TABLE[1]

@kernel
def first(pair):
    return pair.a
""",
    "middle": """
from lindkit.machine.kernels.compiling import helper
from kit.inner import scaled

@helper
def twice(x):
    return 2 * scaled(x)
""",
    "inner": "from lindkit.machine.kernels.compiling import fused\n@fused\ndef scaled(x):\n    return 3 * x\n",
    "constants": "import numpy\nSHIFT, TABLE, UNUSED = 10, numpy.array([0, 100]), 7\n",
    "__init__": "",
}


class Kit:
    """A package of kernels, imported afresh as by a new process."""

    def __init__(self, folder):
        self.folder, self.cache = folder / "kit", folder / "cache"
        self.folder.mkdir()
        for name, source in SOURCES.items():
            (self.folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "kit"]:
            del sys.modules[name]

    def load(self):
        self.forget()
        return importlib.import_module("kit.entry")

    def run(self):
        """The value, and whether its code came from the disk."""
        entry = self.load().entry
        return entry(1), bool(entry.stats.cache_hits)

    def files(self):
        return {path for path in self.cache.rglob("*") if path.is_file()}


@pytest.fixture
def kit(tmp_path, monkeypatch):
    kit = Kit(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(kit.cache))
    yield kit
    kit.forget()


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("inner", "3 *", "4 *"), (118, False)),
        (("constants", "= 10", "= 20"), (126, False)),
        (("constants", "100", "200"), (216, False)),
        (("constants", "7", "8"), (116, True)),
    ],
)
def test_key_holds_what_the_kernel_is_made_from(kit, edit, expected):
    assert kit.run() == (116, False)
    kit.edit(*edit)
    assert kit.run() == expected


def test_upgrade_under_a_running_process(kit):
    running = kit.load()
    kit.edit("inner", "3 *", "4 *")
    assert running.entry(1) == 116
    assert kit.run() == (118, False)


def test_key_holds_the_order_of_an_arguments_fields(kit):
    for fields in ("a b", "b a"):
        pair = collections.namedtuple("Pair", fields, module="kit")
        module = kit.load()
        sys.modules["kit"].Pair = pair
        assert module.first(pair(a=1, b=2)) == 1


@pytest.mark.parametrize(
    "change",
    [
        (numba, "__version__", "99"),
        (llvmlite, "__version__", "99"),
        (np, "__version__", "99.0"),
        (numba.core.codegen.JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", "")),
    ],
    ids=["numba", "llvmlite", "numpy", "processor"],
)
def test_unlike_machines_that_start_together_write_unlike_files(kit, monkeypatch, change):
    kit.run()
    ours = kit.files()
    shutil.rmtree(kit.cache)
    monkeypatch.setattr(*change)
    kit.run()
    assert ours and kit.files() and not ours & kit.files()


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda whole: whole[:-9], lambda whole: whole.replace(b"ELF", b"elf") + b"."]
)
def test_damaged_cache_is_written_anew(kit, damage):
    kit.run()
    for path in kit.files():
        path.write_bytes(damage(path.read_bytes()))
    assert [kit.run(), kit.run()] == [(116, False), (116, True)]


def test_no_place_for_a_cache(kit):
    kit.cache.write_text("a file")
    assert kit.run() == (116, False)
    assert not list(kit.folder.glob("*/*"))


def test_only_kernels_long_unused_are_removed(kit):
    kit.run()
    (used,) = kit.files()
    unused, foreign = used.with_stem("unused"), used.with_name("notes.txt")
    for path in (used, unused, foreign):
        path.touch()
        os.utime(path, (0, 0))
    kit.run()
    kit.load().entry(1.5)
    assert (used.exists(), unused.exists(), foreign.exists()) == (True, False, True)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("is_cached", [False, True])
def test_ctrl_c_within_a_callback_of_llvm(kit, monkeypatch, is_cached):
    def interrupted(*arguments):
        monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", find)
        signal.raise_signal(signal.SIGINT)
        return find(*arguments)

    kit.load().entry(1 if is_cached else 1.5)
    entry, find = kit.load().entry, ExecutionEngine._find_module_ptr
    monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            entry(1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert is_cached or not entry.signatures  # it did not wait for the end
    assert entry(1) == 116
