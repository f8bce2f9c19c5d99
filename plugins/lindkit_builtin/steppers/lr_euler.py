from lindkit import Context, FactoredState, Stepper


class LowRankEuler(Stepper):
    """Low-rank exponential Euler, after Chen, Borzì, Janković, Hartmann and Hervieux (arXiv:2408.13601).

    V = exp(hA) X, then the truncation of [V, √(hγ_k) L_k V, …]. First order; one exponential a step.
    """

    name = "lr-euler"
    any_subspace = True
    order = 1
    state = "factored"
    uses = ("expm", "compress")
    positive = True

    def step(self, state: FactoredState, t: float, h: float, context: Context) -> FactoredState:
        drifted = state.propagate(context.generator(t), h, context)
        return drifted.add(drifted.jump(t, h, context), context=context)
