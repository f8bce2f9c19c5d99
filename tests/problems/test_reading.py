import json
import pickle
import shutil

import numpy as np
import pytest

import lindkit as lk
from lindkit.model.statement import definition_of
from lindkit.problems import load_problem

TEXT = """# Dämpfung
[parameters]
first = 1
[sites]
q = 2
[[hamiltonian]]
operator = "sx(q)"
coefficient = { file = 'data\\pulse.csv', column = "u", kind = "linear" }
[state]
initial = "load('a.npy') if first else load('b.npy')"
[time]
stop = 1
"""


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "problem"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "pulse.csv").write_text("t,u\n0,0\n1,4\n")
    np.save(folder / "a.npy", [1, 0])
    np.save(folder / "b.npy", [0, 1])
    (folder / "p.toml").write_text(TEXT, encoding="utf-8")
    return folder / "p.toml"


def test_source_needs_no_files_whichever_branch_is_taken(path):
    problem = load_problem(path)
    source = pickle.loads(pickle.dumps(problem.source))
    shutil.rmtree(path.parent)
    again = source.build({"first": np.int64(0)})
    assert (problem.initial.tolist(), again.initial.tolist()) == ([1, 0], [0, 1])
    assert definition_of(again.model).hamiltonian[0].coefficient(0.25) == 1
    assert json.dumps(again.source.overrides) == '{"first": 0}'
    assert source.overrides == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_saved_on_windows(path, encoding):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_problem(path).source.text == TEXT


@pytest.mark.parametrize("name", ["../outside.npy", "{}/outside.npy", "link.npy", "C:outside.npy"])
def test_data_files_stay_in_the_folder(path, tmp_path, name):
    np.save(tmp_path / "outside.npy", [1, 0])
    (path.parent / "link.npy").symlink_to(tmp_path / "outside.npy")
    path.write_text(TEXT.replace("a.npy", name.format(tmp_path)), encoding="utf-8")
    with pytest.raises(lk.InputError, match="must lie in the problem file's folder"):
        load_problem(path)


def test_missing_files(path):
    with pytest.raises(lk.InputError, match="did you mean 'ising'"):
        load_problem("isnig")
    with pytest.raises(lk.InputError, match="cannot be read"):
        load_problem(path.parent)
    (path.parent / "a.npy").rename(path.parent / "A.npy")
    with pytest.raises(lk.InputError, match=r"p\.toml: a\.npy: there is no such data file"):
        load_problem(path)
