from lindkit_strang import Strang

from lindkit.testing import StepperSuite


class TestStrang(StepperSuite):
    component = Strang


class TestStrangWithMoreJumps(StepperSuite):
    component = Strang(jumps=4)
