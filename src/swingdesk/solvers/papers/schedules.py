"""Lists of a day's on/off schedules, as the rows of a matrix (Enge, 4.3.1 and 4.3.4)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.plant.clauses import ON, START, STOP
from swingdesk.solvers.commitment.modes import Machine
from swingdesk.solvers.commitment.unit import forced

_MOST_SCHEDULES = 50_000
_NIGHT_HOURS = 8  # the candidates pause from 22:00 to 06:00, or for longer if they must

Switches = tuple[int, ...]
"""The periods in which the plant starts or stops."""


@dataclass(frozen=True, eq=False)
class Schedules:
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
        cls,
        machine: Machine,
        periods: int,
        left: int,
        rows: Iterable[tuple[int, Switches]],
        two: bool,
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
            on, free_at = mode >= machine.down, mode - machine.down * (mode >= machine.down)
            if times:
                on ^= len(times) % 2 == 1
                free_at = times[-1] + (machine.up if on else machine.down)
            last[row] = machine.down * on + max(free_at - periods, 0)
        running = (switches.cumsum(axis=1) + (first >= machine.down)[:, None]) % 2 == 1
        owed = forced(machine, last, left - periods) - forced(machine, first, left)
        opening, closing = (
            (m >= machine.down).astype(np.int64) if two else m for m in (first, last)
        )
        return cls(running, switches, opening, closing, last, machine.low * (running.sum(1) + owed))

    @cached_property
    def matrix(self) -> Floats:
        """By period and schedule: one where it runs."""
        return np.ascontiguousarray(self.running.T, dtype=float)

    @cached_property
    def starts(self) -> Floats:
        return np.asarray(self.switches & self.running, dtype=float)

    def fees(self, costs: Floats) -> Floats:
        """`costs` are by period and kind of move."""
        switching = self.starts @ costs[:, START] + (self.switches - self.starts) @ costs[:, STOP]
        return np.asarray(switching + costs[:, ON] @ self.matrix)

    def where(self, kept: Flags) -> "Schedules":
        parts = self.running, self.switches, self.opening, self.closing, self.modes, self.energies
        return Schedules(*(part[kept] for part in parts))  # type: ignore[arg-type]


def every_schedule(machine: Machine, periods: int) -> Iterator[tuple[int, Switches]]:
    """All that keep the minimum times, from every mode."""

    def continued(on: bool, free_at: int) -> Iterator[Switches]:
        yield ()
        for switch in range(free_at, periods):
            for rest in continued(not on, switch + (machine.down if on else machine.up)):
                yield switch, *rest

    for mode in range(machine.up + machine.down):
        on = mode >= machine.down
        for switches in continued(on, mode - machine.down * on):
            yield mode, switches


def night(machine: Machine, per_hour: int) -> tuple[int, int]:
    """The periods at the start and at the end of a day in which no candidate switches."""
    pause = max(machine.down, _NIGHT_HOURS * per_hour)
    morning = math.ceil(0.75 * pause)
    return morning, pause - morning


def candidates(
    machine: Machine, periods: int, per_hour: int, modes: tuple[int, int], overnight: bool
) -> Iterator[tuple[int, Switches]]:
    """Schedules that can follow each other whatever the exact mode, from an off and an on one.

    They run once between morning and evening, or not at all. With `overnight`, a run may also go
    on into the next day.
    """
    opens, evening = night(machine, per_hour)
    closes, (off, on) = periods - evening, modes
    yield off, ()
    for start in range(max(opens, off), closes - machine.up + 1):
        for stop in range(start + machine.up, closes + 1):
            yield off, (start, stop)
        if overnight:
            yield off, (start,)
    stops = range(on - machine.down, closes + 1)
    for stop in stops:
        yield on, (stop,)
    if overnight or not stops:
        yield on, ()
