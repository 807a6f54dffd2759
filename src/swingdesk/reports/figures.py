"""Numbers as they are shown. A workbook keeps every digit behind the same decimals."""

import math
from dataclasses import dataclass, replace
from typing import Self

from swingdesk.base.errors import printable

_MOST_DECIMALS = 4


@dataclass(frozen=True)
class Figure:
    value: float
    error: float = 0.0
    """One standard error; zero for a figure that was not sampled."""
    decimals: int | None = None
    """Unless the error warrants fewer. By default small figures get more."""
    percent: bool = False
    instead: str = ""
    """Said in place of a value that is not finite."""

    @property
    def places(self) -> int:
        """The decimals shown: down to the second digit of the error, and no further."""
        scale = 100 if self.percent else 1
        most = self.decimals
        if not 0 < self.error < math.inf:
            return usual_decimals(scale * self.value) if most is None else most
        warranted = max(1 - math.floor(math.log10(float(f"{scale * self.error:.2g}"))), 0)
        return min(warranted, _MOST_DECIMALS if most is None else most)

    def rounded_out(self, direction: int) -> Self:
        """A bound must still hold once it is cut to its decimals."""
        scale = 10**self.places
        steps = direction * math.ceil(round(direction * self.value * scale, 6))
        return replace(self, value=steps / scale, decimals=self.places)

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return self.instead or ("" if math.isnan(self.value) else str(self.value))
        shown = self._written(self.value)
        if not 0 < self.error < math.inf or self._written(self.error) == self._written(0):
            return shown
        return f"{shown} ± {self._written(self.error)}"

    def _written(self, number: float) -> str:
        number = round(100 * number if self.percent else number, self.places) + 0.0  # no "-0"
        return f"{number:,.{self.places}f}" + "%" * self.percent


def usual_decimals(number: float) -> int:
    """Cents; more where few digits would be left, and none where no engine is that accurate."""
    size = abs(number)
    if 0 < size < 100:
        return 3 if size >= 10 else _MOST_DECIMALS
    return 0 if size >= 10_000 else 2


def count(number: float) -> Figure:
    return Figure(number, decimals=0)


def exact(number: float) -> Figure:
    """A number that the user gave, with the decimals that it has."""
    return Figure(number, decimals=len(f"{number:.8f}".rstrip("0").partition(".")[2]))


def share(fraction: float, decimals: int = 1, error: float = 0.0) -> Figure:
    return Figure(fraction, error, decimals, percent=True)


def significant(number: float, digits: int = 4, error: float = 0.0) -> Figure:
    """To so many digits, without an exponent."""
    sized = number and math.isfinite(number)
    decimals = digits - 1 - math.floor(math.log10(abs(number))) if sized else 0
    return Figure(number, error, min(max(decimals, 0), 8))


def one_line(text: object) -> str:
    """User text cannot steer a terminal, or start a line that passes for a result."""
    return printable(str(text)).replace("\n", "\\n")
