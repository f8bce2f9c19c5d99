"""Results in files."""

import csv
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

import lindkit as lk
from lindkit.files import states
from reference import LOWER, SX, SZ, destroy, ket

FORMATS = Path(__file__).parent / "formats"
MODEL = lk.Model([np.kron(SZ, SX), (np.kron(SX, SZ), np.sin)], [(np.kron(LOWER, SX), 0.3)], dims=(2, 2))
TIMES = np.linspace(0, 1, 5)
OBSERVABLES = {
    "z": np.kron(SZ, SZ),
    "a/b": np.kron(LOWER, SX),
    (1, "x"): ket(4, 0),
    3: lambda t, state: state.populations(),
    "3": lambda t, state: state.ptrace(0),
    ".": lambda t, state: np.ones(int(4 * t)),
}


@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
@pytest.mark.parametrize("stepper", ["liouville", "lr-kraus4"])
@pytest.mark.parametrize(
    "state", [ket(4, 3), np.outer(ket(4, 3), ket(4, 1) + ket(4, 3))], ids=["ket", "coherence"]
)
def test_round_trip(tmp_path, driver, stepper, state):
    result = driver(
        MODEL, state, TIMES, observables=OBSERVABLES, stepper=stepper, store_states=True, tol=1e-3
    )
    result.save(tmp_path / "r.h5")
    back = lk.load(tmp_path / "r.h5")
    assert list(back.expect) == list(OBSERVABLES) and repr(back) == repr(result)
    assert (back.stats, back.settings, back.error_estimate) == (
        result.stats,
        result.settings,
        result.error_estimate,
    )
    for name in ("z", "a/b", (1, "x"), 3):
        assert np.array_equal(back.expect[name], result.expect[name])
    assert [len(item) for item in back.expect["."]] == [0, 1, 2, 3, 4]
    pairs = zip(
        [back.final, *back.states, *back.expect["3"]],
        [result.final, *result.states, *result.expect["3"]],
        strict=True,
    )
    for read, written in pairs:
        assert repr(read) == repr(written) and np.array_equal(read.dense(), written.dense())
    assert np.array_equal(driver(MODEL, state, TIMES, **back.settings).final.dense(), result.final.dense())


def test_version_1_files_open():
    run, control, sweep = (lk.load(FORMATS / f"v1-{kind}.h5") for kind in ("run", "control", "sweep"))
    assert run.expect["P"] == pytest.approx(np.exp(-run.times), abs=1e-6)
    assert [state.populations()[1] for state in run.states] == pytest.approx(np.exp(-run.times), abs=1e-6)
    assert run.source.build().parameters == {"gamma": 1}
    assert control.controls == pytest.approx(1, abs=1e-2) and control.converged
    assert sweep.expect["P"][0] == pytest.approx(np.exp(-2 * run.times), abs=1e-6) and list(sweep.errors) == [
        1
    ]


def test_version_1_checkpoint_resumes(tmp_path):
    import shutil

    shutil.copytree(FORMATS / "v1-unfinished.h5.checkpoint", tmp_path / "r.h5.checkpoint")
    assert not lk.load(tmp_path / "r.h5.checkpoint").complete
    model, times, fractions = lk.Model(jumps=[LOWER]), np.linspace(0, 1, 3), []
    keywords = {"stepper": "lr-kraus4", "store_states": True, "progress": fractions.append}
    result = lk.forward(model, ket(2, 1), times, output=tmp_path / "r.h5", resume=True, **keywords)
    assert fractions[0] > 0.5
    assert [state.populations()[1] for state in result.states] == pytest.approx(np.exp(-times), abs=1e-6)


def test_csv_columns_and_names_that_look_like_formulas(tmp_path):
    observables = {"=1+1": SZ, "a,b": LOWER, "⟨p⟩": lambda t, state: state.populations()}
    result = lk.forward(lk.Model(SX), ket(2, 0), TIMES, observables=observables, output=tmp_path / "r.csv")
    header, *rows = csv.reader((tmp_path / "r.csv").read_text(encoding="utf-8-sig").splitlines())
    assert header == ["t", "'=1+1", "Re(a,b)", "Im(a,b)", "⟨p⟩[0]", "⟨p⟩[1]"]
    assert np.array_equal(np.array(rows, float)[:, :2].T, [TIMES, result.expect["=1+1"]])
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]


@pytest.fixture
def saved(tmp_path):
    lk.forward(MODEL, ket(4, 3), TIMES, store_states=True).save(tmp_path / "r.h5")
    return tmp_path / "r.h5"


def test_truncated_file(saved):
    whole = saved.read_bytes()
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:size])
        with pytest.raises(lk.InputError, match="cut short"):
            lk.load(saved)


def test_flipped_bit_in_the_numbers(saved):
    whole = bytearray(saved.read_bytes())
    whole[whole.index(TIMES.tobytes()) + 9] ^= 1
    saved.write_bytes(whole)
    with pytest.raises(lk.InputError, match="damaged"):
        lk.load(saved)


def test_files_that_are_not_ours_or_too_new(saved):
    for key, value, message in [
        ("format_version", 99, "upgrade"),
        ("format", "other", "not one of lindkit's"),
    ]:
        with h5py.File(saved, "r+") as file:
            file.attrs[key] = value
        with pytest.raises(lk.InputError, match=message):
            lk.load(saved)


def test_failed_save_harms_nothing(saved):
    before = saved.read_bytes()
    with pytest.raises(lk.InputError, match="'odd' must give numbers"):
        lk.forward(MODEL, ket(4, 3), TIMES, observables={"odd": lambda t, state: {}}).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", ["missing/r.h5", "r.txt", "folder.h5"])
def test_unwritable_output_is_found_before_the_run(tmp_path, name):
    (tmp_path / "folder.h5").mkdir()
    with pytest.raises(lk.InputError, match=name):
        lk.forward(MODEL, ket(4, 3), TIMES, output=tmp_path / name, progress=pytest.fail)


def test_states_stream_to_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(states, "_READ_AT_ONCE", 0)
    a, path = destroy(60), tmp_path / "r.h5"

    def peak(points):
        tracemalloc.start()
        times = np.linspace(0, 1, points)
        result = lk.forward(
            lk.Model(a + a.T, [a]), ket(60, 1), times, stepper="liouville", store_states=True, output=path
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, result

    peak(2)
    (few, stale), (many, result) = peak(10), peak(410)
    assert many - few < 20 * 16 * 60**2
    result.save(path)
    assert len(result.states) == 410 and np.array_equal(result.states[-1].dense(), result.final.dense())
    with pytest.raises(lk.InputError, match="replaced"):
        stale.states[0]


def test_plot_shows_names_as_they_are(tmp_path):
    observables = {r"$\broken{$": SZ, "_n[0]": SX, "_n[1]": SZ}
    figure = lk.forward(lk.Model(SX), ket(2, 0), TIMES, observables=observables).plot(tmp_path / "r.png")
    assert [axes.get_ylabel() for axes in figure.axes] == [r"$\broken{$", "_n", "rank"]
    assert [text.get_text() for text in figure.axes[1].get_legend().get_texts()] == ["_n[0]", "_n[1]"]
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(np.cos(2 * TIMES), abs=1e-6)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
