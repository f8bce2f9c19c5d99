"""Measure the seconds of `lindkit.machine.costs` again."""
