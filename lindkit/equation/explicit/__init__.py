"""The equation as y′ = Σ wⱼ(t) Mⱼ y, on only what the input can reach."""
