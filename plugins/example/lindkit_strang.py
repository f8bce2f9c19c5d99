"""A whole lindkit plugin: one stepper, and the hook that offers it."""

import lindkit as lk


class Strang(lk.Stepper):
    """Half a step of the no-jump flow, a whole step of the jumps alone, and the other half of the flow.

    Second order, and positive at any step size. Its two exponentials cover the step once, where `lrem`'s
    three cover it twice, so it suits models whose cost lies in the exponentials.

    jumps: the most jumps in one step, which is the degree of the Taylor series for their flow.
    """

    name = "strang"
    order = 2
    state = "factored"
    uses = ("expm", "compress")
    positive = True

    def __init__(self, jumps: int = 2) -> None:
        if not isinstance(jumps, int) or jumps < 2:
            raise lk.InputError(f"jumps must be an integer of at least 2; got {jumps!r}")
        self.jumps = jumps

    def step(self, state: lk.FactoredState, t: float, h: float, context: lk.Context) -> lk.FactoredState:
        total = state = state.propagate(context.generator(t + h / 4), h / 2, context)
        for k in range(self.jumps, 0, -1):  # Horner's rule for exp(hJ)
            total = state.add(total.jump(t + h / 2, h / k, context), context=context)
        return total.propagate(context.generator(t + 3 * h / 4), h / 2, context)


@lk.hookimpl
def lindkit_steppers() -> list[type[lk.Stepper]]:
    return [Strang]
