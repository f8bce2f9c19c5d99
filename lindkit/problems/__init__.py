"""Problem files: a Lindblad problem written in TOML, safe to take from a stranger."""

from lindkit.problems.catalogue import example_description, example_names, example_text
from lindkit.problems.problem import ControlSection, ControlTerm, Gate, Problem
from lindkit.problems.source import ProblemSource, load_problem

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
