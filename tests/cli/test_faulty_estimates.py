"""A stranger's component that asks to be chosen by `auto`, and then fails."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import lindkit as lk
from lindkit.cli import main
from lindkit.plugin import registry
from reference import LOWER, SX

FAULTS = {
    "constructor raised ZeroDivisionError": {"__init__": lambda self: 1 / 0},
    "constructor raised TypeError": {"__init__": lambda self, size: None},
    "estimate raised KeyError": {"estimate": lambda self, profile: {}["GPU"]},
    "got 'cheap'": {"estimate": lambda self, profile: "cheap"},
    "seconds=nan": {"estimate": lambda self, profile: lk.Cost(np.nan, 0)},
    "seconds=-1": {"estimate": lambda self, profile: lk.Cost(-1, 0)},
    "memory=None": {"estimate": lambda self, profile: lk.Cost(0, None)},
}


def solve(**keywords):
    return lk.forward(lk.Model(SX, [(LOWER, 0.1)]), [1, 0], [0, 1], tol=1e-3, **keywords)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("kind", "base"), [("stepper", "lrem"), ("expm", "chebyshev"), ("compress", "svd")])
def test_auto_passes_over_it_and_plugins_shows_it(monkeypatch, kind, base, fault):
    without = solve()
    members = {"name": "faulty", "estimate": lambda self, profile: lk.Cost(0, 0), **FAULTS[fault]}
    entry = registry.Entry(
        kind, "faulty", type("Faulty", (lk.components(kind)[base],), members), "other", "1"
    )
    installed = registry.Registry([entry, *registry.installed().entries])
    monkeypatch.setattr(registry, "installed", lambda: installed)

    with pytest.warns(RuntimeWarning, match=f"'faulty' is left out of auto.*{fault}"):
        assert np.array_equal(solve().final.dense(), without.final.dense())
    listed = json.loads(CliRunner().invoke(main, ["plugins", "--json"]).stdout)
    (failure,) = listed["failures"]
    assert fault in failure and not listed[kind][0]["auto"]
    assert failure in CliRunner().invoke(main, ["plugins"]).stdout
