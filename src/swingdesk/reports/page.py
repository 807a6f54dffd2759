"""One description of a result, which the terminal, HTML, workbooks and notebooks all render."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from swingdesk.desk.deal import Deal
from swingdesk.reports.charts import Chart
from swingdesk.reports.figures import Figure, usual_decimals
from swingdesk.reports.records import label

Cell = str | Figure

_WHOLE_FROM = 1000  # a column whose typical figure is this large has no decimals
UNREAD_NOTES = "Some notes take work, and have not been made yet. Read `notes` for them all."


def _shows_error(cell: Cell) -> bool:
    return isinstance(cell, Figure) and bool(cell.error) and "±" in str(cell)


@dataclass(frozen=True)
class Fact:
    name: str
    value: Cell
    unit: str = ""
    upper: Figure | None = None
    """Makes it a range, from `value`."""
    remark: str = ""
    headline: bool = False
    """Part of the answer, and so set large."""

    @property
    def figures(self) -> str:
        return str(self.value) if self.upper is None else f"{self.value} to {self.upper}"

    def __str__(self) -> str:
        return " ".join(filter(None, (self.figures, self.unit, self.remark and f"({self.remark})")))


@dataclass(frozen=True)
class Column:
    name: str
    unit: str = ""
    error: str | None = None
    """The data frame's column of standard errors, if it is not `<key>_standard_error`."""
    cell: Callable[[Any], Cell] | None = None
    """By default figures, all with the same decimals."""
    instead: str = ""
    """Said in place of a figure that is not finite."""

    def cells(self, frame: pd.DataFrame, key: str) -> list[Cell]:
        if self.cell is not None:
            return list(map(self.cell, frame[key].tolist()))
        values = frame[key].to_numpy(dtype=float)
        name = self.error or f"{key}_standard_error"
        errors = frame[name].to_numpy(dtype=float) if name in frame else np.zeros(len(values))
        sizes = np.abs(values[np.isfinite(values) & (np.abs(values) > 1e-9)])
        typical = float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0
        decimals = 0 if typical >= _WHOLE_FROM else usual_decimals(typical)
        pairs = np.column_stack([values, errors]).tolist()
        figures = [Figure(value, error, decimals, instead=self.instead) for value, error in pairs]
        # An exact zero among sampled figures has no more decimals than they do.
        most = max((figure.places for figure in figures if _shows_error(figure)), default=decimals)
        return [f if abs(f.value) > 1e-9 else replace(f, decimals=most) for f in figures]


@dataclass(frozen=True)
class ReportTable:
    """The first column names the rows."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    most: int | None = None
    """The rows that suit a terminal or a notebook, where all would be too many."""

    @classmethod
    def of(cls, title: str, index: str, frame: pd.DataFrame, columns: Mapping[str, Column]) -> Self:
        """Those of `columns` that the data frame has."""
        found = {key: column for key, column in columns.items() if key in frame}
        cells = (column.cells(frame, key) for key, column in found.items())
        rows = list(zip(map(label, frame.index), *cells, strict=True))
        return cls(title, [Column(index), *found.values()], rows)

    @classmethod
    def headed(cls, title: str, names: Iterable[str], rows: Iterable[Sequence[Cell]]) -> Self:
        return cls(title, list(map(Column, names)), list(rows))

    @property
    def sampled(self) -> set[int]:
        """The places of the columns that show standard errors."""
        cells = ((at, cell) for row in self.rows for at, cell in enumerate(row))
        return {at for at, cell in cells if _shows_error(cell)}

    def cut(self, most: int | None) -> Self:
        if most is None or len(self.rows) <= most:
            return self
        title = f"{self.title}: the first {most:,} of {len(self.rows):,} rows; --out has all"
        return replace(self, title=title, rows=self.rows[:most])


@dataclass(frozen=True)
class Facts:
    title: str
    facts: Sequence[Fact]


@dataclass(frozen=True)
class Page:
    question: str
    name: str | None
    """Of the deal."""
    answer: Sequence[Fact]
    details: Sequence[ReportTable | Facts] = ()
    notes: Sequence[str] = ()
    deals: Sequence[Deal] = ()
    """Whose terms are the assumptions."""
    charts: Callable[[], Iterable[Chart | str]] = tuple
    """Called only for a report, since they can be costly. Text says why one is missing."""
    data: Callable[[], Mapping[str, pd.DataFrame]] = dict
    """A workbook's further sheets, by name."""
    csv: Callable[[], pd.DataFrame] | None = None
    """The one table that is the result. Without it, CSV lists every figure shown."""
    is_series: bool = False
    """Whether that table is times and values, to be read back as a deal's input."""
    model: Facts | None = None
    """The model in force, unless it is the answer itself or there is none."""
    closing: str = ""
    """For the terminal only: printed last, and never wrapped."""

    @property
    def parts(self) -> list[ReportTable | Facts]:
        """The details that hold something."""
        return [p for p in self.details if (p.rows if isinstance(p, ReportTable) else p.facts)]

    @property
    def remarks(self) -> list[str]:
        """The notes, with the meaning of ± if it appears."""
        sampled = any(
            part.sampled
            if isinstance(part, ReportTable)
            else any(_shows_error(f.value) for f in part.facts)
            for part in filter(None, (Facts("", self.answer), *self.parts, self.model))
        )
        return [*self.notes, *["± marks one standard error."] * sampled]


@dataclass(frozen=True)
class Scope:
    """Which of a result's costly parts to give."""

    options: Mapping[str, bool] = field(default_factory=dict)
    """As the command's flags set them."""
    idle: bool = False
    """Compute nothing, and give what has been computed."""

    def has(self, result: object, *parts: str) -> bool:
        """Whether these cached properties may be read."""
        return not self.idle or all(part in vars(result) for part in parts)

    def wants(self, option: str, result: object = None, *parts: str) -> bool:
        """Whether to give an optional part. It rests on `parts`, or on the one of its name."""
        if self.idle:
            return result is not None and self.has(result, *(parts or [option]))
        return self.options[option]


@dataclass(frozen=True)
class Units:
    money: str
    volume: str

    @classmethod
    def of(cls, *deals: Deal) -> Self:
        """Without power in MW or a label, a volume is whatever prices refer to."""
        in_megawatts = any(deal._in_megawatts for deal in deals)
        currency = next((deal.currency for deal in deals if deal.currency), "")
        unit = next((deal.unit for deal in deals if deal.unit), "units")
        return cls(currency, "MWh" if in_megawatts else unit)

    @property
    def price(self) -> str:
        each = self.volume.removesuffix("s")
        return f"{self.money}/{each}" if self.money else f"per {each}"
