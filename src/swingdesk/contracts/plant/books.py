"""Lists of a day's on/off schedules, as the rows of a matrix (the thesis, 4.3.1 and 4.3.4)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.plant.modes import Rules
from swingdesk.contracts.plant.unit import forced

_MOST_SCHEDULES = 50_000
_NIGHT_HOURS = 8  # the candidates pause from 22:00 to 06:00, or for longer if they must

Switches = tuple[int, ...]
"""The periods in which the plant starts or stops."""


@dataclass(frozen=True, eq=False)
class Book:
    """One row for each schedule, sorted by the table's mode that it opens in."""

    running: Flags
    switches: Flags
    opening: Ints
    closing: Ints
    """The table's modes."""
    modes: Ints
    """The plant's own mode after the day."""
    energies: Floats
    """What the minimum output adds to a table's energy."""

    @classmethod
    def of(
        cls, rules: Rules, periods: int, left: int, rows: Iterable[tuple[int, Switches]], two: bool
    ) -> Self:
        """From opening modes and switches. With `two`, a table's modes are just off and on."""
        listed = list(islice(rows, _MOST_SCHEDULES + 1))
        if len(listed) > _MOST_SCHEDULES:
            raise InputError(
                f"engine.kind: with these plant.min_up_hours and plant.min_down_hours, a day has "
                f"over {_MOST_SCHEDULES:,} schedules to enumerate. Use the default engine."
            )
        switches, first = np.zeros((len(listed), periods), bool), np.array([m for m, _ in listed])
        last = np.empty_like(first)
        for row, (mode, times) in enumerate(listed):
            switches[row, list(times)] = True
            on, free_at = mode >= rules.down, mode - rules.down * (mode >= rules.down)
            if times:
                on ^= len(times) % 2 == 1
                free_at = times[-1] + (rules.up if on else rules.down)
            last[row] = rules.down * on + max(free_at - periods, 0)
        running = (switches.cumsum(axis=1) + (first >= rules.down)[:, None]) % 2 == 1
        owed = forced(rules, last, left - periods) - forced(rules, first, left)
        opening, closing = ((m >= rules.down).astype(np.int64) if two else m for m in (first, last))
        return cls(running, switches, opening, closing, last, rules.low * (running.sum(1) + owed))

    @cached_property
    def matrix(self) -> Floats:
        """By period and schedule: one where it runs."""
        return np.ascontiguousarray(self.running.T, dtype=float)

    @cached_property
    def starts(self) -> Floats:
        return np.asarray(self.switches & self.running, dtype=float)

    def fees(self, start_costs: Floats, stop_costs: Floats) -> Floats:
        return np.asarray(self.starts @ start_costs + (self.switches - self.starts) @ stop_costs)

    def where(self, kept: Flags) -> "Book":
        parts = self.running, self.switches, self.opening, self.closing, self.modes, self.energies
        return Book(*(part[kept] for part in parts))  # type: ignore[arg-type]


def every_schedule(rules: Rules, periods: int) -> Iterator[tuple[int, Switches]]:
    """All that keep the minimum times, from every mode."""

    def continued(on: bool, free_at: int) -> Iterator[Switches]:
        yield ()
        for switch in range(free_at, periods):
            for rest in continued(not on, switch + (rules.down if on else rules.up)):
                yield switch, *rest

    for mode in range(rules.up + rules.down):
        on = mode >= rules.down
        for switches in continued(on, mode - rules.down * on):
            yield mode, switches


def night(rules: Rules, per_hour: int) -> tuple[int, int]:
    """The periods at the start and at the end of a day in which no candidate switches."""
    pause = max(rules.down, _NIGHT_HOURS * per_hour)
    morning = math.ceil(0.75 * pause)
    return morning, pause - morning


def candidates(
    rules: Rules, periods: int, per_hour: int, modes: tuple[int, int], overnight: bool
) -> Iterator[tuple[int, Switches]]:
    """Schedules that can follow each other whatever the exact mode, from an off and an on one.

    They run once between morning and evening, or not at all. With `overnight`, a run may also go
    on into the next day.
    """
    opens, evening = night(rules, per_hour)
    closes, (off, on) = periods - evening, modes
    yield off, ()
    for start in range(max(opens, off), closes - rules.up + 1):
        for stop in range(start + rules.up, closes + 1):
            yield off, (start, stop)
        if overnight:
            yield off, (start,)
    stops = range(on - rules.down, closes + 1)
    for stop in stops:
        yield on, (stop,)
    if overnight or not stops:
        yield on, ()
