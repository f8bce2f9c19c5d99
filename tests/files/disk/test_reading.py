"""Reading a file that others have open."""

import h5py
import pytest

import lindkit as lk
from reference import SX


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_load_while_h5py_has_the_file_open(tmp_path, mode, locking):
    result = lk.forward(lk.Model(SX), [1, 0], [0, 1], observables={"P": [0, 1]}, output=tmp_path / "é.h5")
    with h5py.File(tmp_path / "é.h5", mode, locking=locking) as file:
        assert lk.load(tmp_path / "é.h5").expect["P"][1] == file["expect/P"][1] == result.expect["P"][1]
