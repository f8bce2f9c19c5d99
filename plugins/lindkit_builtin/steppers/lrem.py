from lindkit_builtin.steppers.frem import Frem


class Lrem(Frem):
    """FREM on a factor: the low-rank exponential midpoint scheme, (2.15) and (2.18) of the same paper."""

    name = "lrem"
    state = "factored"
    uses = ("expm", "compress")
