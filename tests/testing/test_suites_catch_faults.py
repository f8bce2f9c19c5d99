"""The conformance suites fail where they should."""

import numpy as np
import pytest

import lindkit as lk
from lindkit.testing import CompressorSuite, ExpmActionSuite, ResolventSuite, StepperSuite

Svd, Dense = lk.components("compress")["svd"], lk.components("expm")["dense"]
Lrem, Frem = lk.components("stepper")["lrem"], lk.components("stepper")["frem"]


class Overshooting(Svd):
    def compress(self, factor, tol, context):
        narrow, dropped = super().compress(factor, 1.5 * tol, context)
        return narrow, min(dropped, tol)


class Understating(Svd):
    def compress(self, factor, tol, context):
        return super().compress(factor, tol, context)[0], 0.0


class Idle(Svd):
    def compress(self, factor, tol, context):
        return factor, 0.0


class Rescaling(Svd):
    """It keeps the trace, and not the mean."""

    unbiased = True

    def compress(self, factor, tol, context):
        narrow = super().compress(factor, tol, context)[0][:, : context.max_rank]
        return narrow * np.linalg.norm(factor) / np.linalg.norm(narrow), 0.0


class WrongSign(Dense):
    def apply(self, generator, h, block, tol, context):
        return super().apply(generator, -h, block, tol, context)


class Boastful(Lrem):
    order = 3


class PlainEuler(Frem):
    order = 1

    def step(self, state, t, h, context):
        drift = context.generator(t) @ state.matrix
        return state.with_matrix(
            state.matrix + h * (drift + drift.conj().T) + state.jump(t, h, context).matrix
        )


class InPlace(Frem):
    def step(self, state, t, h, context):
        np.copyto(state.matrix, super().step(state, t, h, context).matrix)
        return state


class Unconjugated(lk.components("resolvent")["lu"]):
    def solve(self, operator, z, b, tol):
        return super().solve(operator, z.conjugate(), b, tol)


class Loose(lk.components("resolvent")["sylvester"]):
    def solve(self, operator, z, b, tol):
        return super().solve(operator, z, b, 100 * tol)


@pytest.mark.parametrize(
    ("suite", "component", "test", "message"),
    [
        (CompressorSuite, Overshooting, "test_error_is_within_the_tolerance", "overshoots"),
        (CompressorSuite, Understating, "test_error_is_within_the_tolerance", "reports 0"),
        (CompressorSuite, Idle, "test_repeated_and_zero_columns_are_removed", "left as 42"),
        (CompressorSuite, Rescaling, "test_an_unbiased_one_keeps_the_mean", "biased"),
        (ExpmActionSuite, WrongSign, "test_error_is_within_the_tolerance", "relative error"),
        (ResolventSuite, Unconjugated, "test_residual_is_within_the_tolerance", "overshoots"),
        (ResolventSuite, Loose, "test_residual_is_within_the_tolerance", "overshoots"),
        (StepperSuite, Boastful, "test_order", r"order is (1\.9|2\.0).*declares 3"),
        (StepperSuite, PlainEuler, "test_positive_at_any_step_if_declared", "eigenvalue -"),
        (StepperSuite, InPlace, "test_step_leaves_its_input_alone", "changed"),
    ],
)
def test_fault_is_caught(suite, component, test, message):
    with pytest.raises(AssertionError, match=message):
        getattr(type("Suite", (suite,), {"component": component})(), test)()
