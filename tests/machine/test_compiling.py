"""Kernels run whatever has happened to Numba's cache, and with its compiler switched off."""

import os
import subprocess
import sys

import pytest

RUN_A_KERNEL = """
import numpy as np
from lindkit.blocks import column_weights
print(column_weights(np.full((3, 1), 2j))[0])
"""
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


@pytest.mark.long
def test_damaged_cache_is_written_anew(tmp_path):
    printed(tmp_path, RUN_A_KERNEL)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert printed(tmp_path, RUN_A_KERNEL) == ["12.0"]
    hits = "from lindkit.machine import kernels; print(len(kernels.columns.add_squares.stats.cache_hits))"
    assert printed(tmp_path, RUN_A_KERNEL + hits) == ["12.0", "1"]


@pytest.mark.long
def test_disabled_jit_holds_for_the_users_functions_only(tmp_path):
    users = "import numba; print(type(numba.njit(lambda: 0)).__name__)"
    with_vectors = (
        "import numpy, lindkit.blocks; print(lindkit.blocks.gram(numpy.ones((700, 8)))[0, 0].real)\n"
    )
    assert printed(tmp_path, with_vectors + users, NUMBA_DISABLE_JIT="1") == ["700.0", "function"]
