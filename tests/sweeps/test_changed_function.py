"""A sweep resumes only the function that began it."""

import os
import subprocess
import sys

import numpy as np
import pytest

import lindkit as lk

PRELUDE = """
import collections, dataclasses, enum, functools, logging, os, sys, threading, types
import numpy as np, scipy.sparse as sp, lindkit as lk
X = np.array([[0, 1], [1, 0]])
grid = {"A": [1, 2]}
def solve(H, A):
    model = H if isinstance(H, lk.Model) else lk.Model(H * X if np.isscalar(H) else H)
    return lk.forward(model, [1, 0], [0, A], observables={"P": [0, 1]}, tol=1e-3)
"""
# Each defines `point`, and perhaps `grid`. What changes is {n}, which `settings.py` and `n.txt` hold too.
SCRIPTS = {
    "integer": "N = {n}\ndef point(A): return solve(N, A)",
    "text": "N = '{n}'\ndef point(A): return solve(int(N), A)",
    "array": "N = np.r_[1e20, np.zeros(2000), {n}]\ndef point(A): return solve(N[-1], A)",
    "sparse": "H = sp.csr_array(([{n}, 1, {n}], [1, 0, 0], [0, 2, 3]))\ndef point(A): return solve(H, A)",
    "container": "N = dict(a=[(set(['x', 'y', '{n}']),)])\ndef point(A): return solve(int(min(N['a'][0][0])), A)",
    "set in the code": "def point(A): return solve(A in {{'a', 'b', {n}}}, A)",
    "Qobj": "import qutip\nH = {n} * qutip.Qobj(X).to('csr')\ndef point(A): return solve(H * H.isherm, A)",
    "QobjEvo": "import qutip\nH = qutip.QobjEvo([qutip.sigmax(), lambda t: {n} * t])\n"
    "def point(A): return solve(H(A), A)",
    "Model": "M = lk.Model([(X, lambda t: {n} * np.sin(t))])\ndef point(A): return solve(M, A)",
    "Pulse": "M = lk.Model([(X, lk.Pulse([0, 1], [0, {n}], 'cubic'))])\ndef point(A): return solve(M, A)",
    "Problem": "import lindkit.problems\nP = lindkit.problems.load_problem('ising', dict(K=1, gamma={n}))\n"
    "def point(A): return lk.forward(P.model, P.initial, [0, A], tol=1e-3)",
    "spline": "from scipy.interpolate import CubicSpline\nf = CubicSpline([0, 3], [0, {n}])\n"
    "def point(A): return solve(float(f(A)), A)",
    "closure": "point = (lambda N: lambda A: solve(N, A))({n})",
    "default": "def point(A, N={n}): return solve(N, A)",
    "keyword default": "def point(A, *, N={n}): return solve(N, A)",
    "partial": "point = functools.partial(solve, {n})",
    "bound method": "@dataclasses.dataclass\nclass C:\n N: int\n def run(self, A): return solve(self.N, A)\n"
    "point = C({n}).run",
    "callable object": "class C:\n __slots__ = ['N']\n def __call__(self, A): return solve(self.N, A)\n"
    "point = C()\npoint.N = {n}",
    "inherited property": "class B:\n N = property(lambda self: {n})\nclass C(B): pass\n"
    "def point(A): return solve(C().N, A)",
    "enum and named tuple": "E = enum.Enum('E', dict(N={n}))\nT = collections.namedtuple('T', 'e')(E.N)\n"
    "def point(A): return solve(T.e.value, A)",
    "recursive helper": "def f(k): return f(k - 1) if k else {n}\ndef point(A): return solve(f(2), A)",
    "cached helper": "@functools.cache\ndef f(): return {n}\ndef point(A): return solve(f(), A)",
    "decorated helper": "@np.errstate(all='ignore')\ndef f(): return {n}\ndef point(A): return solve(f(), A)",
    "compiled helper": "import numba\nf = numba.njit(lambda: {n})\ndef point(A): return solve(f.py_func(), A)",
    "library function": "from scipy.special import erf, j0\nf = [erf, j0][{n} - 1]\n"
    "def point(A): return solve(f(1), A)",
    "nested code": "N = {n}\ndef point(A): return solve(sum((lambda: N)() for _ in 'a'), A)",
    "function attribute": "def point(A): return solve(point.N, A)\npoint.N = {n}",
    "module attribute": "import settings\ndef point(A): return solve(settings.N, A)",
    "module's function": "import settings\ndef point(A): return solve(settings.get(), A)",
    "computed attribute": "import settings\ndef point(A): return solve(getattr(settings, 'n'.upper()), A)",
    "inner import": "def point(A):\n from settings import N\n return solve(N, A)",
    "file": "def point(A): return solve(float(np.loadtxt('n.txt')), A)",
    "environment": "os.environ['SWEEP_N'] = '{n}'\ndef point(A): return solve(int(os.getenv('SWEEP_N')), A)",
    "grid of models": "grid = dict(H=[lk.Model({n} * X)], A=[1])\npoint = solve",
    "grid of functions": "grid = dict(f=[lambda: {n}])\ndef point(f): return solve(f(), 1)",
    "logging": "log, lock, out = logging.getLogger('a'), threading.Lock(), sys.stderr\n"
    "def point(A):\n with lock: log.debug('a'), out.flush()\n return solve({n}, A)",
}
SETTINGS = "N = {n}\ndef get(): return N"


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Runs a script's definitions, and returns the call of its sweep."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("SWEEP_N", "")

    def define(text, n=1):
        sys.modules.pop("settings", None)
        (tmp_path / "settings.py").write_text(SETTINGS.format(n=n))
        (tmp_path / "n.txt").write_text(str(n))
        exec(PRELUDE + text.format(n=n), names := {"__name__": "__main__"})
        return lambda **keywords: lk.sweep(names["point"], names["grid"], output="s.h5", **keywords)

    yield define
    sys.modules.pop("settings", None)


def seconds(swept):
    """They tell a point that was kept from one that was run again."""
    return [result.stats["seconds"] for result in swept]


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_same_resumes_and_a_change_is_refused(script, tmp_path, name):
    sweep = script(SCRIPTS[name])
    first = sweep(resume=True)
    assert not first.errors and seconds(sweep(resume=True)) == seconds(first)
    before = (tmp_path / "s.h5").read_bytes()
    with pytest.raises(lk.InputError, match="different problem"):
        script(SCRIPTS[name], n=2)(resume=True)
    assert (tmp_path / "s.h5").read_bytes() == before


def test_the_refusal_names_the_variable(script):
    script(SCRIPTS["integer"])()
    with pytest.raises(lk.InputError, match="`N`"):
        script(SCRIPTS["integer"], n=2)(resume=True)


def test_an_attribute_that_is_not_read_may_change(script):
    text = SCRIPTS["module attribute"] + "\nsettings.N, settings.started = 1, {n}"
    assert seconds(script(text)()) == seconds(script(text, n=2)(resume=True))


@pytest.mark.long
def test_each_resumes_in_a_new_process_and_further_down_its_file(script, tmp_path):
    script("point = None")
    sweep = "\nprint([r.stats['seconds'] for r in lk.sweep(point, grid, output='{}.h5', resume=True)])\n"
    text = "".join(PRELUDE + each.format(n=1) + sweep.format(k) for k, each in enumerate(SCRIPTS.values()))

    def printed(seed):
        (tmp_path / "all.py").write_text("\n" * seed + text)
        environment = os.environ | {"PYTHONHASHSEED": str(seed)}
        return subprocess.check_output([sys.executable, "all.py"], env=environment, text=True).splitlines()

    first = printed(1)
    assert len(first) == len(SCRIPTS) and printed(2) == first


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("N = (k for k in [1, 2] * 2)\ndef point(A): return solve(next(N), A)", "N cannot be compared"),
        ("f = np.frompyfunc(lambda: 1, 0, 1)\ndef point(A): return solve(f(), A)", "f cannot be compared"),
        ("N = 1\ndef point(A): return solve(globals()['N'], A)", "point uses globals"),
        ("N = 1\ndef point(A): return solve(eval('N'), A)", "point uses eval"),
    ],
)
def test_what_cannot_be_compared_runs_but_is_never_resumed(script, text, reason):
    with pytest.warns(RuntimeWarning, match=f"cannot be resumed, as {reason}"):
        first = script(text)(resume=True)
    for again in (text, SCRIPTS["integer"]):
        with pytest.raises(lk.InputError, match=f"no telling.*{reason}"):
            script(again)(resume=True)
    assert np.array_equal(lk.load("s.h5").expect["P"], first.expect["P"])
