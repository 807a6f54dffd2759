"""Enge's ways to value a plant, as decision problems over listed schedules.

Section numbers are those of Thomas Enge, Power Generation Assets.

Their policies keep every limit, so what they earn is a lower bound. Their tables are spread onto
the unrestricted plant's states for the upper bound, which therefore bounds the true value too.
"""

import math

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.solvers.commitment.modes import BARRED, ENERGY, MODE, STARTS, Day
from swingdesk.solvers.commitment.problem import PlantProblem
from swingdesk.solvers.commitment.unit import Unit, forced
from swingdesk.solvers.papers.filling import Listed, best_listed, curves_back, profit_curves
from swingdesk.solvers.papers.schedules import Schedules, candidates, every_schedule, night
from swingdesk.solvers.problem import ContinuationValue, Move

_LEVEL_HOURS = 2  # of full output, between the energies at which a day's profit is found
_SAMPLES = np.linspace(0, 1, 13)  # of a range, at which a parabola is fitted
_POWERS = np.vander(_SAMPLES, 3, increasing=True)
_FITTING = np.linalg.pinv(_POWERS).T


class Enumerated(PlantProblem):
    """Every schedule of a day, priced by one matrix product (4.3.1) and filled by rule (4.4.1)."""

    kind = "enumerated"
    _two_modes = False

    def __init__(self, unit: Unit, refinement: float = 1.0) -> None:
        self._listings: dict[tuple[int, int, bool], Schedules] = {}
        super().__init__(unit, refinement)
        self._refuse("plant.energy.min", unit.machine.least > 0, "knows no minimum energy")
        self._refuse("plant.starts", unit.machine.spent > 0, "does not count starts")
        self._refuse("plant.running_hours", unit.machine.hours < math.inf, "does not count hours")
        self._refuse("plant.power.max", unit.derated, "knows no outage or derating")
        self._refuse(
            "plant.start_cost or plant.start_fuel", len(unit.kinds) > 1, "knows one kind of start"
        )

    def _refuse(self, key: str, clash: bool, cause: str) -> None:
        if clash:
            raise InputError(f'{key}: the engine "{self.kind}" {cause}. Use the default engine.')

    def _points(self) -> float:
        return 64

    @property
    def _modes(self) -> int:
        return 2 if self._two_modes else self.unit.modes

    def _shape(self, stage: int) -> tuple[int, ...]:
        return 1, self._modes, int(self.grid.counts[stage])

    def _table_modes(self, modes: Ints) -> Ints:
        return (modes >= self.unit.machine.down).astype(np.int64) if self._two_modes else modes

    def _by_mode(self, stage: int, values: Floats) -> Floats:
        """Rows of this problem's states, by its own mode and point."""
        return np.ascontiguousarray(values).reshape(len(values), *self._shape(stage)[1:])

    def _tables(self, stage: int, values: Floats) -> Floats:
        modes = self._table_modes(np.arange(self.unit.modes))
        return self._by_mode(stage, values)[:, None, modes]

    def final_values(self, rows: int) -> Floats:
        return np.zeros((rows, self.size(self.timeline.stages)))

    def _list(self, periods: int, left: int, first: bool) -> Schedules:
        machine = self.unit.machine
        return Schedules.of(machine, periods, left, every_schedule(machine, periods), two=False)

    def _listing(self, stage: int) -> Schedules:
        unit, left = self.unit, self.unit.left(stage)
        periods = unit.length(stage)
        key = periods, min(left, periods + unit.machine.up), left == unit.periods
        if key not in self._listings:
            self._listings[key] = self._list(*key)
        return self._listings[key]

    def _priced(self, stage: int, margins: Floats) -> tuple[tuple[Floats, Ints], Listed, Floats]:
        """What the filling rule needs."""
        listing, costs = self._listing(stage), self.unit.costs[self.timeline.chosen(stage)]
        floors = self.unit.machine.low * margins @ listing.matrix - listing.fees(costs)
        listed = listing.running, listing.energies, listing.opening, listing.closing
        return (margins, np.argsort(-margins, axis=1)), listed, floors

    def _curves(self, stage: int, margins: Floats) -> tuple[Floats, Floats]:
        machine, listing = self.unit.machine, self._listing(stage)
        span, step = machine.high - machine.low, machine.high * self.unit.per_hour * _LEVEL_HOURS
        most = (listing.energies + span * listing.running.sum(axis=1)).max()
        levels = step * np.arange(math.ceil(most / step) + 1.0)
        return profit_curves(span, *self._priced(stage, margins), levels, self._modes), levels

    def _values_back(self, stage: int, days: Day, continuation: Floats) -> Floats:
        unit, grid, later = self.unit, self.grid, self._by_mode(stage + 1, continuation)
        margins = days.margins
        if unit.limited:
            frames = grid.frame(stage), grid.frame(stage + 1)
            return curves_back(frames, grid.swept(stage), *self._curves(stage, margins), later)
        listing, gains = (
            self._listing(stage),
            np.maximum(*np.multiply.outer(unit.machine[:2], margins)),
        )
        fees = listing.fees(days.costs[0])
        worth = gains @ listing.matrix - fees + later[:, listing.closing, 0]
        return np.maximum.reduceat(
            worth, np.searchsorted(listing.opening, range(self._modes)), axis=1
        )

    def _allowed(self, stage: int, prices: Floats, remaining: Floats) -> Floats:
        """The energy that the day may use."""
        return remaining

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        unit, machine, periods = self.unit, self.unit.machine, self.timeline.chosen(stage)
        margins, modes = unit.days(periods, prices).margins, states[:, MODE].astype(np.int64)
        energies = states[:, ENERGY] + machine.low * forced(machine, modes, unit.left(stage))
        seen = (
            self._table_modes(modes),
            energies,
            self._allowed(stage, prices, machine.most - energies),
        )
        later, after = self._by_mode(stage + 1, continuation.full()), self.grid.frame(stage + 1)
        chosen, volumes, ahead = best_listed(
            machine, after, *self._priced(stage, margins), later, seen
        )
        listing, moved = self._listing(stage), states.copy()
        cash = (volumes * margins).sum(axis=1) - listing.fees(unit.costs[periods])[chosen]
        moved[:, MODE] = listing.modes[chosen]
        moved[:, ENERGY] += volumes.sum(axis=1)
        moved[:, STARTS] += listing.starts.sum(axis=1)[chosen]
        return Move(volumes, cash, moved, cash + ahead)


class Candidates(Enumerated):
    """A few schedules that can follow each other freely, so tables need no waits (4.3.4)."""

    kind = "candidates"
    _two_modes = True
    _overnight = True

    def __init__(self, unit: Unit, refinement: float = 1.0) -> None:
        super().__init__(unit, refinement)
        machine, day = unit.machine, 24 * self.unit.per_hour
        morning, evening = night(machine, self.unit.per_hour)
        self._refuse(
            "plant.min_up_hours and plant.min_down_hours",
            machine.up + morning + evening > day,
            "needs a run and a pause of at least 8 hours to fit into one day",
        )

    def _list(self, periods: int, left: int, first: bool) -> Schedules:
        machine, opening = self.unit.machine, self.unit.opening if first else 0
        modes = (opening, machine.down) if opening < machine.down else (0, opening)
        listed = candidates(machine, periods, self.unit.per_hour, modes, self._overnight)
        rows = listed if periods else [(mode, ()) for mode in modes]
        return Schedules.of(machine, periods, left, rows, two=True)


class Quadratic(Candidates):
    """Profit and value as parabolas in a continuous energy, on the daytime candidates (4.4.2).

    A table holds three coefficients, in the share that is left of the energy that could be used.
    The engine regresses each of them, as in (4.52).
    """

    kind = "quadratic"
    _overnight = False

    def size(self, stage: int) -> int:
        return 3 if stage else 1

    def _usable(self, stage: int) -> float:
        machine, days = (
            self.unit.machine,
            math.ceil(self.unit.left(stage) / self.unit.per_hour / 24),
        )
        daytime = 24 * self.unit.per_hour - sum(night(machine, self.unit.per_hour))
        return max(min(machine.most, days * daytime * machine.high), machine.slack)

    def _by_mode(self, stage: int, values: Floats) -> Floats:
        shares = (self.unit.machine.most - self.grid.energies(stage)) / self._usable(stage)
        on_points = values @ np.vander(np.minimum(shares, 1), 3, increasing=True).T
        return np.repeat(on_points[:, None], 2, axis=1)

    def _day(self, stage: int, margins: Floats) -> tuple[Floats, Floats, Floats]:
        """By row: the least and most energy worth using, and the parabola from 0 to 1 between."""
        days, (running, energies, opening, closing), floors = self._priced(stage, margins)
        machine, kept = self.unit.machine, (opening == 0) & running.any(axis=1)
        if not kept.any():
            return (
                np.zeros((len(margins), 1)),
                np.ones((len(margins), 1)),
                np.zeros((len(margins), 3)),
            )
        listed = running[kept], energies[kept], opening[kept], closing[kept]
        least, most = energies[kept].min(), machine.high * running[kept].sum(axis=1).max()
        levels, floors = least + (most - least) * _SAMPLES, np.ascontiguousarray(floors[:, kept])
        curve = profit_curves(machine.high - machine.low, days, listed, floors, levels, 1)[:, 0, 0]
        peak = np.maximum(curve.argmax(axis=1), 1)
        places = peak[:, None] * _SAMPLES
        lower = np.minimum(places.astype(np.int64), len(levels) - 2)
        below, above = (np.take_along_axis(curve, lower + n, axis=1) for n in (0, 1))
        profits = below + (places - lower) * (above - below)
        highest = np.maximum(levels[peak, None], least + machine.slack)
        return np.full_like(highest, least), highest, profits @ _FITTING

    def _values_back(self, stage: int, days: Day, continuation: Floats) -> Floats:
        least, most, day = self._day(stage, days.margins)
        (b0, b1, b2), (a0, a1, a2) = day.T[..., None], continuation.T[..., None]
        remaining, usable, width = (
            self._usable(stage) * _SAMPLES,
            self._usable(stage + 1),
            most - least,
        )

        def later(energy: Floats) -> Floats:
            share = np.clip(energy / usable, 0, 1)
            return np.asarray(a0 + share * (a1 + share * a2))

        # Where both slopes agree (4.54), or else an end: of the day's range or of the parabola's.
        bend = 2 * (b2 / width**2 + a2 / usable**2)
        pull = (a1 + 2 * a2 * (remaining - least) / usable) / usable - b1 / width
        level = least + pull / np.where(bend < 0, bend, np.inf)
        best = later(remaining)
        for energy in (level, least, most, remaining - usable):
            used = np.clip(energy, least, np.minimum(most, remaining))
            x = (used - least) / width
            worth = b0 + x * (b1 + x * b2) + later(remaining - used)
            best = np.maximum(best, np.where(remaining >= least, worth, BARRED))
        return np.asarray(best @ _FITTING)


class Quantile(Enumerated):
    """Produce on a day whose prices rank as high as the energy is scarce (4.4.4).

    It has no value function. Each day takes the best schedule within the energy that the rule
    releases, among those that could stop at midnight (4.75).
    """

    kind = "quantile"

    def __init__(self, unit: Unit, peak: Flags, spots: Floats) -> None:
        """`spots` are sample prices by path and period, from which the quantiles are taken."""
        super().__init__(unit)
        self._refuse(
            "plant.min_up_hours",
            unit.machine.up > 23 * self.unit.per_hour,
            "needs every run to be free to stop by midnight",
        )
        self._bands, offsets = (peak, ~peak), self.timeline.delivery.day_offsets[:-1]
        self._means = []
        for band in self._bands:
            counts = np.add.reduceat(band.astype(float), offsets)
            sums = np.add.reduceat(spots * band, offsets, axis=1)
            self._means.append(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
        self._ranked: dict[tuple[int, int], Floats] = {}

    def size(self, stage: int) -> int:
        return 1

    def _by_mode(self, stage: int, values: Floats) -> Floats:
        return np.zeros((len(values), *self._shape(stage)[1:]))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return np.zeros((len(prices), 1))

    def _list(self, periods: int, left: int, first: bool) -> Schedules:
        listing = super()._list(periods, left, first)
        return listing.where(listing.modes <= self.unit.machine.down) if periods else listing

    def _ranks_high(self, band: int, periods: slice, prices: Floats, share: Floats) -> Flags:
        """Whether the day's mean price in a band is among the best `share` of the days left."""
        today, day = self._bands[band][periods], int(self.timeline.delivery.day_of[periods.start])
        if not today.any():
            return np.ones(len(prices), bool)
        if (band, day) not in self._ranked:
            ahead = self._means[band][:, day:]
            self._ranked[band, day] = np.quantile(ahead[~np.isnan(ahead)], np.linspace(0, 1, 201))
        ranked = self._ranked[band, day]
        threshold = np.interp(1 - share, np.linspace(0, 1, len(ranked)), ranked)
        return np.asarray((share >= 1) | ((share > 0) & (prices[:, today].mean(1) >= threshold)))

    def _allowed(self, stage: int, prices: Floats, remaining: Floats) -> Floats:
        periods, high = self.timeline.chosen(stage), self.unit.machine.high
        if not self.unit.limited or not prices.size:
            return remaining
        peak, rest = (high * max(band[periods.start :].sum(), 1) for band in self._bands)
        good_peak = self._ranks_high(0, periods, prices, remaining / peak)
        good_rest = self._ranks_high(1, periods, prices, (remaining - peak) / rest)
        released = good_peak * np.where(good_rest, prices.shape[1], self._bands[0][periods].sum())
        return np.asarray(np.minimum(high * released, remaining))
