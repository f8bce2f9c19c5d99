from lindkit_builtin.steppers.liouville.stepper import Liouville

__all__ = ["Liouville"]
