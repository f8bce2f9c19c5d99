"""Problem files: a Lindblad problem written in TOML, safe to take from a stranger."""

from lindkit.problems.catalogue import example_description, example_names, example_text
from lindkit.problems.controls import ControlSection, ControlTerm, Gate
from lindkit.problems.problem import Problem, ProblemSource
from lindkit.problems.reading import load_problem

__all__ = [
    "ControlSection",
    "ControlTerm",
    "Gate",
    "Problem",
    "ProblemSource",
    "example_description",
    "example_names",
    "example_text",
    "load_problem",
]
