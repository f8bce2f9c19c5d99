from lindkit import Attempt, Context, FactoredState
from lindkit_builtin.steppers.lr_kraus4 import LowRankKraus4


class LowRankTangent(LowRankKraus4):
    """The dynamical low-rank equation of Le Bris and Rouchon, with a rank that follows a bound on what it leaves out.

    Eighth order, in compiled steps that take no exponential and no compression. A stage costs m·r² for each jump.
    On a fixed grid, under `max_rank`, or beside a named exponential or compressor, it is `lr-kraus4`.
    """

    name = "lr-tangent"
    passes_outputs = True
    stands_alone = True

    def attempt(self, state: FactoredState, t: float, h: float, context: Context) -> Attempt:
        factor, length, error = context.follow_factor(state.factor, t, h)
        return Attempt(state.with_factor(factor), length, error, float("inf"))
