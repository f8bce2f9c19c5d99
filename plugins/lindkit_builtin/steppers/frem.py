from typing import Any, ClassVar, Literal

from lindkit import Context, Stepper


class Frem(Stepper):
    """The full-rank exponential midpoint scheme: Chen and Borzì, arXiv:2506.00346, (2.7) and (2.11).

    Second order, positive at any step size; three exponentials a step.
    """

    name = "frem"
    any_subspace = True
    order = 2
    state: ClassVar[Literal["dense", "factored"]] = "dense"
    uses: ClassVar[tuple[str, ...]] = ("expm",)
    positive = True

    def step(self, state: Any, t: float, h: float, context: Context) -> Any:
        middle = context.generator(t + h / 2)
        # Compressing before the exponential, and not after it, has the same error and fewer columns.
        half = state.add(state.jump(t, h / 2, context), context=context)
        half = half.propagate(context.generator(t), h / 2, context)
        jumped = half.jump(t + h / 2, h, context).compressed(context)
        return state.propagate(middle, h, context).add(
            jumped.propagate(middle, h / 2, context), context=context
        )
