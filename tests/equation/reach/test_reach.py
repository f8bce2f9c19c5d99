"""Runs work on only what their input can reach, and give their results in the whole space."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import lindkit as lk
from lindkit.equation.view import Equation
from lindkit.model.statement import definition_of
from lindkit.states.occupation import Occupation
from reference import LOWER, SZ, Plain, destroy, ket, operator_norm, projector, trace_norm


def on_sites(operator, n):
    return [
        sp.kron(sp.kron(sp.eye_array(2**k), operator), sp.eye_array(2 ** (n - 1 - k)), "csr")
        for k in range(n)
    ]


def hopping_chain(n):
    s = on_sites(LOWER, n)
    hopping = sum(s[k].T @ s[k + 1] for k in range(n - 1))
    return hopping + hopping.T, s


def reach(model, psi, backward=False):
    return Equation(definition_of(model), backward, Occupation(psi[:, None], is_factor=True)).reach


def test_counts_of_what_is_reached():
    a, s = np.kron(destroy(60), np.eye(2)), np.kron(np.eye(60), LOWER)
    laser = reach(lk.Model(a.T @ s + a @ s.T, [a, s, s.T]), ket(120, 0))
    assert (len(laser.levels), laser.extent[0]) == (120, 2 + 4 * 59)
    H, lowering = hopping_chain(8)
    half_filled = ket(256, 0b01010101)
    assert reach(lk.Model(H, on_sites(SZ, 8)), half_filled).extent == (70**2, 70**2)
    assert len(reach(lk.Model(H, lowering), half_filled).levels) == 1 + 8 + 28 + 56 + 70
    assert len(reach(lk.Model(H, lowering), ket(256, 0b11111110), backward=True).levels) == 9


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_one_excitation_among_fourteen_spins(stepper):
    (H, lowering), times = hopping_chain(14), np.linspace(0, 3, 31)
    start, n = np.eye(1, 2**14, 2**7)[0], lowering[3].T @ lowering[3]
    model = lk.Model(H, [(L, 0.2) for L in lowering], dims=[2] * 14)
    result = lk.forward(model, start, times, observables={"n": n}, store_states=True, stepper=stepper)
    single = np.eye(14, k=1) + np.eye(14, k=-1)
    exact = [np.exp(-0.2 * t) * abs(scipy.linalg.expm(-1j * t * single)[3, 6]) ** 2 for t in times]
    assert result.expect["n"] == pytest.approx(exact, abs=1e-6)
    assert [state.expect(n) for state in result.states] == pytest.approx(exact, abs=1e-6)
    assert (result.final.dimension, result.final.dims) == (2**14, (2,) * 14)
    assert result.final.ptrace(3).populations()[1] == pytest.approx(exact[-1], abs=1e-6)


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_adjoint_keeps_the_decay_that_leads_out_of_its_levels(stepper):
    a = destroy(8)
    plain = Plain([(a.T @ a, np.cos)], [([(a, 1.0)], 0.7)])
    final = lk.adjoint(plain.model(), ket(8, 5), [0, 1], stepper=stepper).final
    assert operator_norm(final.dense() - plain.solve(ket(8, 5), [0, 1], adjoint=True)[0]) <= 1e-6


def test_indefinite_input_in_a_large_space():
    a = sp.csr_array(destroy(600))
    start = sp.csr_array(([1.0, -0.5, 1j], ([2, 1, 2], [2, 1, 3])), (600, 600))
    final = lk.forward(lk.Model(a.T @ a, [a]), start, [0, 1]).final
    small = Plain([(destroy(4).T @ destroy(4), 1.0)], [([(destroy(4), 1.0)], 1.0)])
    assert final.rank <= 8
    assert trace_norm(final.dense()[:4, :4] - small.exponential(start.toarray()[:4, :4], 1)) <= 1e-9


def test_a_strangers_stepper_sees_the_whole_space():
    class Checking(lk.Stepper):
        name, order, state, uses = "checking", 4, "factored", ("expm", "compress")

        def step(self, state, t, h, context):
            assert state.dimension == context.dimension == 10
            return state.propagate(context.generator(t), h, context)

    final = lk.forward(lk.Model(np.diag(np.arange(10.0))), ket(10, 2), [0, 1], stepper=Checking).final
    assert final.dense() == pytest.approx(projector(ket(10, 2)))


@pytest.mark.parametrize("stepper", ["auto", "lr-kraus4"])
def test_a_confined_run_resumes(stepper, tmp_path):
    a, times = sp.csr_array(destroy(500)), np.linspace(0, 2, 9)

    def run(**more):
        model = lk.Model([(a.T @ a, np.cos)], [a])
        return lk.forward(model, ket(500, 3), times, observables={"n": a.T @ a}, stepper=stepper, **more)

    def stop(fraction):
        if 0.2 < fraction < 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(output=tmp_path / "r.h5", progress=stop)
    assert lk.load(tmp_path / "r.h5.checkpoint").final.dimension == 500
    resumed = run(output=tmp_path / "r.h5", resume=True)
    assert np.array_equal(resumed.expect["n"], run().expect["n"])
    assert resumed.expect["n"] == pytest.approx(3 * np.exp(-times), abs=3e-6)


@pytest.mark.parametrize("driver", [lk.forward, lk.adjoint])
def test_jump_into_reached_entries_from_others(driver):
    """The populations of levels 1 and 2 are reached and their coherence is not, yet it would feed level 0."""
    collective = np.outer(ket(6, 0), ket(6, 1) + ket(6, 2))
    other = np.outer(ket(6, 3), ket(6, 1) - ket(6, 2))  # which keeps the decay diagonal
    adjoint = driver is lk.adjoint
    plain = Plain(
        [(np.diag(np.arange(6.0)), 1.0)], [([(L.T if adjoint else L, 1.0)], 0.5) for L in (collective, other)]
    )
    start = np.diag([0, 0.6, 0.4, 0, 0, 0])
    exact = plain.solve(start, [0, 1], adjoint)[0 if adjoint else -1]
    assert trace_norm(driver(plain.model(), start, [0, 1]).final.dense() - exact) <= 1e-10
