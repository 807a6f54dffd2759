"""Reading a long recurrence backwards without keeping all of it."""

import math
from collections.abc import Callable, Iterator

from swingdesk.base.arrays import Floats

_KEEP_ALL_BELOW = 60e6  # numbers


class Replay:
    """The sequence `first`, `advance(1, first)`, `advance(2, …)` of `count` arrays.

    A large one keeps every √count-th item and computes the others again when they are read.
    """

    def __init__(
        self, first: Floats, advance: Callable[[int, Floats], Floats], count: int, numbers: float
    ) -> None:
        """`numbers` is the size of all the items together."""
        self._advance, self._count = advance, count
        self._stride = self.stride(count, numbers)
        self._kept = {0: first}

    @staticmethod
    def stride(count: int, numbers: float) -> int:
        return 1 if numbers < _KEEP_ALL_BELOW else math.isqrt(count - 1) + 1

    @classmethod
    def footprint(cls, count: int, numbers: float) -> float:
        """The numbers held at one time."""
        stride = cls.stride(count, numbers)
        return numbers * (1 / stride + stride / count)

    def _from(self, start: int, stop: int) -> Iterator[Floats]:
        item = self._kept[start]
        for position in range(start, stop):
            item = self._kept[position] if position in self._kept else self._advance(position, item)
            if position % self._stride == 0:
                self._kept[position] = item
            yield item

    def __iter__(self) -> Iterator[Floats]:
        return self._from(0, self._count)

    def __reversed__(self) -> Iterator[Floats]:
        starts = range(0, self._count, self._stride)
        for _ in self._from(max(self._kept), starts[-1] + 1):
            pass
        for start in reversed(starts):
            yield from reversed(list(self._from(start, min(start + self._stride, self._count))))
