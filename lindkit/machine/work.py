"""The counts of work that a run reports."""

from dataclasses import dataclass


@dataclass
class Work:
    steps: int = 0
    rejected_steps: int = 0
    operator_products: int = 0  # of A or of one jump operator with one column
    exponentials: int = 0
    compressions: int = 0
