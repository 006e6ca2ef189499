"""What a solve will cost, known before it starts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """The estimated cost of one task on one core. It follows from the input alone, never from a clock."""

    size: str  # for people: "1,504 unknowns", "120 × 80 × 96 cells"
    memory: float  # bytes at the peak, over all ranks that share the task
    seconds: float
