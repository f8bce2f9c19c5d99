from lindkit import Cost, Profile
from lindkit_builtin.steppers.kraus4 import Kraus4, step_count


class LowRankKraus4(Kraus4):
    """`kraus4` on a factor. Seven compressions a step, of which the four inner ones are loose and small."""

    name = "lr-kraus4"
    state = "factored"
    uses = ("expm", "compress")

    def estimate(self, profile: Profile) -> Cost:
        m, rank = profile.dimension, profile.rank
        step = 1e-4 + (4 if profile.time_dependent else 2) * 1.5 * profile.expm_seconds
        if profile.jumps:
            step += 3e-4 + 5 * profile.compress_seconds + 4e-9 * rank * profile.jump_nonzeros
        return Cost(step_count(profile) * step, 16.0 * 12 * m * rank)
