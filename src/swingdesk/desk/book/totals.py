"""A book's result: its deals, and their sums where sums mean something."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import warn
from swingdesk.desk.book.bounds import BOUNDS, HeldBounds, bounds_on_sum
from swingdesk.desk.book.entries import Entry
from swingdesk.desk.book.job import DELTAS
from swingdesk.desk.book.worker import Answer
from swingdesk.desk.provenance import Provenance
from swingdesk.desk.result import Result
from swingdesk.engines.bounds import Bounds
from swingdesk.files.notes import counted

_FIGURES = ("value", "standard_error", "intrinsic", "extrinsic")
_GROUP = ("currency", "valuation_date", "market")
_NAMED = 3  # deals beside a note


@dataclass(frozen=True, eq=False)
class Book(Result):
    """A book's result. Figures are for the position held, so a short one has the opposite sign."""

    total: float | None
    """The value of `deals`; None if there are none, or they differ in currency or date."""
    bounds: Bounds | None
    """On the total, if there is one and they were asked for. `deals` and `groups` then have the
    columns `lower`, `upper` and `confidence`."""
    deals: pd.DataFrame
    """By file name, line or key: the deals that were valued, with a column for each shock."""
    groups: pd.DataFrame
    """The sums over deals of one currency, valuation date and market."""
    deltas: pd.DataFrame
    """By group and month: `delta`, its `standard_error`, and its split into `base` and `peak`."""
    failed: pd.DataFrame
    """By file name, line or key: `name`, `error`, and the `cause`, "input" or "other"."""
    shocks: tuple[str, ...]
    """The columns of `deals` and `groups` that hold a change in value."""
    notes: tuple[str, ...]
    _inputs: dict[Path, str] = field(repr=False)
    """The SHA-256 of each file that the book was read from."""
    _provenance: Provenance = field(repr=False)

    @property
    def _files(self) -> dict[Path, str]:
        return self._inputs

    @property
    def provenance(self) -> Provenance:
        """The version, the seeds and the hashes of the inputs."""
        return self._provenance

    def __repr__(self) -> str:
        return f"Book(total={self.total}, deals={len(self.deals)}, failed={len(self.failed)})"


@dataclass(frozen=True, slots=True)
class _Line:
    cells: tuple[Any, ...]
    group: tuple[str | None, str, str]
    market: str
    first_month: int
    deltas: Floats
    bounds: HeldBounds | None


class Ledger:
    """Takes answers in any order and adds them in the book's, so that rounding never varies."""

    def __init__(self, shocks: Sequence[str], bounds: bool) -> None:
        self._shocks, self._bounded = list(shocks), bounds
        self._lines: dict[int, _Line] = {}
        self._failed: dict[int, tuple[str, str | None, str, str]] = {}
        self._labels: dict[int, str] = {}
        self._said: dict[tuple[bool, str], list[int]] = defaultdict(list)

    def enter(self, number: int, entry: Entry, answer: Answer, reused: bool = False) -> None:
        if "error" in answer:
            self._failed[number] = entry.place, entry.name, answer["error"], answer["cause"]
            return
        size, value, intrinsic = entry.position, answer["value"], answer["intrinsic"]
        figures = [size * value, abs(size) * answer["standard_error"], size * intrinsic]
        figures.append(size * (value - intrinsic))
        changes = [math.nan if change is None else size * change for change in answer["shocks"]]
        identity, market = map(sys.intern, answer["market"])
        self._lines[number] = _Line(
            (
                entry.place,
                entry.name,
                size,
                *figures,
                sys.intern(answer["engine"]),
                reused,
                *changes,
            ),
            (answer["currency"], sys.intern(answer["valuation_date"]), identity),
            market,
            int(np.datetime64(answer["first_month"], "M").astype(int)),
            np.array(answer["deltas"]) * [size, abs(size), size, size],
            HeldBounds.of(answer["bounds"], size) if self._bounded else None,
        )
        self._labels[number] = entry.name or entry.place
        warnings = answer["warnings"] + (answer["bounds"]["warnings"] if self._bounded else [])
        for is_warning, texts in enumerate((answer["notes"], warnings)):
            for text in dict.fromkeys(texts):
                self._said[bool(is_warning), text].append(number)

    def lacks(self, key: str) -> bool:
        """Whether a deal failed for want of that key."""
        return any(f"{key}: is missing" in error for _, _, error, _ in self._failed.values())

    def book(self, early: Sequence[str], inputs: dict[Path, str], record: Provenance) -> Book:
        """`early` warnings were raised while the book itself was read."""
        lines = [self._lines[number] for number in sorted(self._lines)]
        members: dict[tuple[str | None, str, str], list[_Line]] = defaultdict(list)
        for line in lines:
            members[line.group].append(line)
        numbers = {group: at for at, group in enumerate(members, start=1)}
        columns = ["deal", "name", "position", *_FIGURES, "engine", "reused", *self._shocks]
        deals = pd.DataFrame([line.cells for line in lines], columns=columns).set_index("deal")
        deals.insert(1, "group", [numbers[line.group] for line in lines])

        summed = [*_FIGURES, *self._shocks]  # a shock that one deal lacks has no sum
        markets = _market_names(lines)
        rows = [
            (
                number,
                *group[:2],
                markets[group[2]],
                len(part),
                *map(math.fsum, part[summed].T.values),
            )
            for (group, number), (_, part) in zip(
                numbers.items(), deals.groupby("group"), strict=True
            )
        ]
        groups = pd.DataFrame(rows, columns=["group", *_GROUP, "deals", *summed]).set_index("group")
        if self._bounded:
            deals = _with_bounds(deals, [[line] for line in lines])
            groups = _with_bounds(groups, list(members.values()))
        alike = len({group[:2] for group in members}) == 1
        failed = pd.DataFrame(
            [self._failed[number] for number in sorted(self._failed)],
            columns=["deal", "name", "error", "cause"],
        ).set_index("deal")

        raised = [*self._about_sums(len(members), alike), *self._remarks(warnings=True)]
        for message in raised:
            warn(message)
        book = Book(
            math.fsum(deals["value"]) if alike else None,
            _bounds(lines) if alike and self._bounded else None,
            deals,
            groups,
            _deltas(list(members.values())),
            failed,
            tuple(self._shocks),
            (*early, *raised, *self._remarks(warnings=False)),
            inputs,
            record,
        )
        book._captured.extend((*early, *raised))
        return book

    def _about_sums(self, groups: int, alike: bool) -> list[str]:
        notes = []
        if self._failed:
            count = counted(len(self._failed) + len(self._lines), "deal")
            notes.append(f"{len(self._failed):,} of {count} failed, and no sum includes them.")
        if groups > 1 and alike:
            notes.append(
                f"The total adds the values of {groups} markets. Their deltas and shocks are "
                "kept apart."
            )
        elif groups > 1:
            notes.append(
                "The deals differ in currency or valuation date, so there is no total. Each group "
                "has its own sums."
            )
        return notes

    def _remarks(self, warnings: bool) -> list[str]:
        """Each note once, with its deals unless it is about all of them."""
        remarks = []
        for (is_warning, text), numbers in self._said.items():
            if is_warning == warnings:
                names = ", ".join(self._labels[number] for number in sorted(numbers)[:_NAMED])
                names += f" and {len(numbers) - _NAMED:,} more" if numbers[_NAMED:] else ""
                about_all = len(numbers) == len(self._lines)
                remarks.append(
                    (-len(numbers), min(numbers), text if about_all else f"{names}: {text}")
                )
        return [remark for *_, remark in sorted(remarks)]


def _bounds(lines: Sequence[_Line]) -> Bounds:
    return bounds_on_sum([line.bounds for line in lines if line.bounds is not None])


def _with_bounds(table: pd.DataFrame, parts: Sequence[Sequence[_Line]]) -> pd.DataFrame:
    """`parts` holds the deals of each row."""
    rows = [astuple(_bounds(part)) for part in parts]
    return pd.concat([table, pd.DataFrame(rows, table.index, list(BOUNDS), dtype=float)], axis=1)


def _market_names(lines: Sequence[_Line]) -> dict[str, str]:
    """By identity. Different markets that would share a name are numbered."""
    names, seen = dict[str, str](), Counter[str]()
    for line in lines:
        if line.group[2] not in names:
            seen[line.market] += 1
            names[line.group[2]] = line.market + f" ({seen[line.market]})" * (seen[line.market] > 1)
    return names


def _deltas(groups: Sequence[Sequence[_Line]]) -> pd.DataFrame:
    sums: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(len(DELTAS)))
    for number, lines in enumerate(groups, start=1):
        for line in lines:
            for month, row in enumerate(line.deltas, start=line.first_month):
                sums[number, month] += row
    keys = sorted(sums)
    months = pd.PeriodIndex.from_ordinals([month for _, month in keys], freq="M")
    index = pd.MultiIndex.from_arrays(
        [[group for group, _ in keys], months], names=["group", "month"]
    )
    return pd.DataFrame([sums[key] for key in keys], index, list(DELTAS), dtype=float)
