"""Many steps and their outputs in one call, by a stepper that can `march`."""
