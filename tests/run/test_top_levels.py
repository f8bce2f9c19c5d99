"""`stats["top_level_populations"]`, against a dense exponential and closed forms."""

import functools
import math

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import lindkit as lk
import lindkit.qutip as lq

KEY = "top_level_populations"
DIMS, TIMES = [3, 5], np.linspace(0, 4, 41)
q, c = qutip.destroy(3) & qutip.qeye(5), qutip.qeye(3) & qutip.destroy(5)
H = 2 * c.dag() * c + 0.7 * (c + c.dag()) + 0.4 * (q.dag() * c + c.dag() * q) + q.dag() * q
VACUUM = qutip.basis(DIMS, [0, 0])


@functools.cache
def exact(rate):
    """Both peaks lie inside the run, far above its end."""
    step = expm(TIMES[1] * qutip.liouvillian(H, [rate**0.5 * c]).full())
    vectors = [np.eye(225)[0]]
    for _ in TIMES[1:]:
        vectors.append(step @ vectors[-1])
    populations = np.array(vectors)[:, ::16].real.reshape(-1, *DIMS)
    return [populations[:, -1].sum(axis=1).max(), populations[:, :, -1].sum(axis=1).max()]


@pytest.mark.parametrize("rate", [0.0, 0.1])
@pytest.mark.parametrize(
    "stepper", ["auto", "blocks", "ket", "liouville", "kraus4", "lr-kraus4", "lr-tangent"]
)
@pytest.mark.parametrize("more", [{}, {"observables": {"n": c.dag() * c}}, {"store_states": True}])
def test_every_route_finds_the_peaks(rate, stepper, more):
    result = lk.forward(lk.Model(H, [(c, rate)]), 3 * VACUUM, TIMES, stepper=stepper, tol=1e-5, **more)
    assert result.stats[KEY] == pytest.approx(exact(rate), rel=0.03)


@pytest.mark.parametrize("stepper", ["auto", "blocks", "liouville", "lr-kraus4", "lr-tangent"])
@pytest.mark.parametrize("coefficient", [1, lambda t: 1 + 1e-3 * t, lk.Pulse(TIMES, 1 + 1e-3 * TIMES)])
@pytest.mark.parametrize("stores", [False, True])
def test_two_output_times_do_not_hide_a_peak(stepper, coefficient, stores):
    model = lk.Model([(H, coefficient)], [(c, 0.1)])
    result = lk.forward(
        model,
        VACUUM,
        TIMES[[0, -1]],
        observables={"n": c.dag() * c},
        stepper=stepper,
        store_states=stores,
        tol=1e-5,
    )
    assert result.stats[KEY] == pytest.approx(exact(0.1), rel=0.2)
    assert result.expect["n"] == pytest.approx([0, result.final.expect(c.dag() * c)], abs=1e-4)
    assert len(result.states) == 2 * stores


def test_a_level_that_is_never_reached_is_empty():
    model = lk.Model(q.dag() * c + c.dag() * q, [c])
    assert lk.forward(model, qutip.basis(DIMS, [2, 0]), TIMES).stats[KEY] == [1, 0]


def test_a_parity_does_not_hide_the_cutoff():
    a = qutip.destroy(8).full()
    result = lk.forward(lk.Model(a @ a + (a @ a).T), np.eye(8)[0], [0, 0.1, 0.2], store_states=True)
    assert result.stats[KEY] == pytest.approx([result.final.populations()[6]])
    assert result.stats[KEY][0] > 1e-4


def test_only_a_state_has_populations():
    model = lk.Model(H, [c])
    assert KEY not in lk.adjoint(model, VACUUM, TIMES).stats
    assert KEY not in lk.forward(model, c, TIMES).stats


def test_a_steady_state():
    a = qutip.destroy(6)
    result = lk.steady_state(lk.Model(jumps=[a, (a.dag(), 0.5)]))
    assert result.stats[KEY] == pytest.approx([0.5**5 / sum(0.5**n for n in range(6))])


def test_a_sample():
    result = lk.sample(lk.Model(H, [(c, 0.1)]), VACUUM, TIMES, {"n": c.dag() * c}, rank=4, replicas=8)
    assert result.stats[KEY] == pytest.approx(exact(0.1), rel=0.1)
    assert list(result.expect) == list(result.standard_error) == ["n"]


@pytest.mark.parametrize("options", [{}, {"progress_bar": "", "stepper": "lr-kraus4", "tol": 1e-5}])
def test_the_switch(options):
    assert lq.sesolve(H, VACUUM, TIMES, options=options).stats[KEY] == pytest.approx(exact(0.0), rel=0.03)
    for start in (VACUUM, qutip.operator_to_vector(VACUUM.proj())):
        result = lq.mesolve(H, start, TIMES, [math.sqrt(0.1) * c], options=options)
        assert result.stats[KEY] == pytest.approx(exact(0.1), rel=0.03)


@pytest.mark.parametrize("stepper", ["auto", "lr-tangent"])
def test_a_peak_before_a_stop_is_resumed_saved_and_loaded(stepper, tmp_path):
    def stop(fraction):
        if fraction > 0.7:
            raise KeyboardInterrupt

    path = tmp_path / "run.h5"
    solve = functools.partial(
        lk.forward, lk.Model(H, [(c, 0.1)]), VACUUM, TIMES, stepper=stepper, output=path
    )
    with pytest.raises(KeyboardInterrupt):
        solve(progress=stop)
    assert solve(resume=True).stats[KEY] == lk.load(path).stats[KEY] == pytest.approx(exact(0.1), rel=0.03)
