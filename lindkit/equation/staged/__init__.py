"""The equation as the stages of a Runge–Kutta step need it: on a factor, and in a turning frame."""
