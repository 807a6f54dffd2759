"""What every engine returns: an exercise policy with its value function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from swingdesk.base.arrays import Floats
from swingdesk.contracts.problem import Outlook, Problem
from swingdesk.models.process import Process

Continuation = Callable[[Floats], Outlook]
"""From the factors at one stage, the expected value of each state after it."""


class Policy(ABC):
    """The holder takes the volumes that maximise the stage's cash plus its continuation."""

    engine: str
    problem: Problem
    process: Process

    @property
    @abstractmethod
    def reading_effort(self) -> float:
        """Rough nanoseconds to read one state of a continuation, to size samples."""

    @abstractmethod
    def forwards(self) -> Iterator[Continuation]:
        """The continuation of each stage, first to last."""

    @abstractmethod
    def backwards(self) -> Iterator[Continuation]:
        """The same, last to first."""

    @property
    def solved(self) -> bool:
        """Whether `expectations` only reads what `value` has left, so that it can use a thread."""
        return False

    def value(self) -> float | None:
        """The engine's own value, unless it has to be sampled."""
        return None

    def expectations(self) -> tuple[Floats, Floats] | None:
        """Each period's expected volume and delta, unless they have to be sampled."""
        return None
