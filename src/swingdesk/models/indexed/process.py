"""The spot price less the unexpected move in an indexed strike.

Today's expectation of the strike K is part of the contract, so the price here is S − (K − E K),
whose forward curve is still the spot's. Each fixing that is being averaged or held has a factor:
the weighted sum so far of its moves. Fixings that never overlap share one.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.models.indexed.collar import Collar
from swingdesk.models.indexed.sources import MonthForward, Source
from swingdesk.models.process import Process

_MOSTLY = 0.25  # within this of a weight of 1, the market's own index cancels the price level


class IndexedProcess(Process):
    """The factors are the market's, those of indices with their own volatility, and the sums."""

    collar: Collar | None = None

    def __init__(self, spot: Process, driver: Process, sources: Sequence[Source]) -> None:
        """`driver` is `spot`, with any factors that only the indices have."""
        self.spot, self._driver, self.sources = spot, driver, sources
        self.timeline, self.curve, self.shocks = spot.timeline, spot.curve, driver.shocks
        self.dimension = driver.dimension
        hub = [source.amount for source in sources if isinstance(source, MonthForward)]
        self._on_the_hub = len(hub) == len(sources) and abs(sum(hub) - 1) < _MOSTLY
        """Whether margins do not rise with the price level, but only spread in proportion to it."""
        self.lognormal, self.shift = spot.lognormal and self._on_the_hub, spot.shift
        self._averaged = any(s.weights is not None and 0 < s.weights.max() < 1 for s in sources)
        self._slots = [self._allot(source) for source in sources]
        self._lasts = [self._last_stages(source) for source in sources]

    def _allot(self, source: Source) -> Ints:
        """By stage and fixing: its factor, or −1 while it has none."""
        if source.weights is None:
            return np.empty((self.timeline.stages, 0), np.int64)
        slots = np.full(source.weights.T.shape, -1)
        for fixing in np.flatnonzero(source.weights.any(axis=1)):
            last = self.timeline.priced_at[source.of_period == fixing][-1]
            life = slots[np.flatnonzero(source.weights[fixing])[0] : last + 1]
            life[:, fixing] = np.setdiff1d(self.dimension + np.arange(len(source.weights)), life)[0]
        self.dimension = max(self.dimension, int(slots.max(initial=0)) + 1)
        return slots

    def _last_stages(self, source: Source) -> Ints:
        """By fixing: the stage that completes it, or −1 if it is past."""
        stages = np.arange(self.timeline.stages)
        if source.weights is None:
            return stages
        return np.asarray(np.where(source.weights > 0, stages, -1).max(axis=1))

    @property
    def certain(self) -> bool:
        return self._driver.certain

    @property
    def known_when_chosen(self) -> bool:
        """Whether each strike is fixed by the time at which its volume is."""
        pairs = zip(self.sources, self._lasts, strict=True)
        return all((last[s.of_period] <= self.timeline.chosen_at).all() for s, last in pairs)

    def _own(self, factors: Floats) -> Floats:
        return factors[:, : self.spot.dimension]

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        moved = self._driver.advance(stage, factors[:, : self._driver.dimension], normals, rng)
        return self.with_sums(stage, factors, moved)

    def with_sums(self, stage: int, earlier: Floats, moved: Floats) -> Floats:
        """All factors at `stage`, from those a stage earlier and the driver's new ones."""
        factors, count = np.zeros_like(earlier), self._driver.dimension
        factors[:, :count] = moved[:, :count]
        for source, slots in zip(self.sources, self._slots, strict=True):
            for fixing in np.flatnonzero(slots[stage] >= 0).tolist():
                assert source.weights is not None
                slot = slots[stage, fixing]
                if weight := source.weights[fixing, stage]:
                    factors[:, slot] = weight * source.observed(stage, factors, fixing)
                if stage and slots[stage - 1, fixing] == slot:
                    factors[:, slot] += earlier[:, slot]
        return factors

    def _fixings(
        self, place: int, stage: int, factors: Floats, periods: slice, *, rough: bool = False
    ) -> Iterator[tuple[int, np.ndarray, Floats]]:
        """Each fixing of one index that the periods pay, those periods, and its expected move."""
        source, slots = self.sources[place], self._slots[place][stage]
        own = source.of_period[periods]
        for fixing in np.unique(own).tolist():
            move = np.zeros(len(factors))
            if source.weights is not None and slots[fixing] >= 0:
                move = factors[:, slots[fixing]]
            if self._lasts[place][fixing] > stage or source.weights is None:
                move = move + source.to_come(stage, factors, fixing, rough=rough)
            yield fixing, own == fixing, move

    def uncapped_moves(
        self, stage: int, factors: Floats, periods: slice, *, rough: bool = False
    ) -> Floats:
        """By path and period: the strike expected at `stage`, less that expected today."""
        moves = np.zeros((len(self.curve[periods]), len(factors)))
        for place, source in enumerate(self.sources):
            for _, paying, move in self._fixings(place, stage, factors, periods, rough=rough):
                moves[paying] += source.amount * move
        return moves.T

    @cached_property
    def _unknown(self) -> list[Floats]:
        """For each averaged index, by fixing and stage: the share of its variance that is still to
        come, were the index a Brownian motion."""
        shares = []
        for source in self.sources:
            weights = (
                np.empty((0, self.timeline.stages)) if source.weights is None else source.weights
            )
            added = weights[:, ::-1].cumsum(axis=1) ** 2 * self.timeline.steps[::-1]
            later = np.pad(added.cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
            shares.append(later[:, 1:] / np.maximum(later[:, :1], 1e-300))
        return shares

    def _strike_moves(
        self, stage: int, factors: Floats, periods: slice, *, rough: bool = False
    ) -> Floats:
        moves = self.uncapped_moves(stage, factors, periods, rough=rough)
        if self.collar is None:
            return moves
        times = self.timeline.times + 1e-300
        unknown = [
            1 - times[stage] / times[source.of_period[periods]]
            if source.weights is None
            else shares[source.of_period[periods], stage]
            for source, shares in zip(self.sources, self._unknown, strict=True)
        ]
        return self.collar.moves(moves, periods, np.mean(unknown, axis=0))

    def jump_controls(self, stage: int, earlier: Floats, factors: Floats) -> Floats | None:
        return self.spot.jump_controls(stage, earlier, factors)

    def spots(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self.spot.forwards(stage, self._own(factors), periods)

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self.spots(stage, factors, periods) - self._strike_moves(stage, factors, periods)

    def _passed_on(self, place: int, stage: int, factors: Floats, periods: slice) -> Floats:
        """By path and period: the strike's derivative by an index's curve, over its weight."""
        passed = np.empty((len(self.curve[periods]), len(factors)))
        for fixing, paying, move in self._fixings(place, stage, factors, periods):
            passed[paying] = self.sources[place].growth(move, fixing)
        if self.collar is None:
            return passed.T
        moves = self.uncapped_moves(stage, factors, periods)
        return passed.T * self.collar.is_inside(moves, periods)

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """An index on a month's own forward counts against the periods that pay it."""
        net = self.spot.sensitivities(stage, self._own(factors), periods)
        for place, source in enumerate(self.sources):
            if isinstance(source, MonthForward):
                shares = source.amount * source.open_shares[source.of_period[periods]]
                net = net - shares * self._passed_on(place, stage, factors, periods)
        return net

    def linked_sensitivities(
        self, name: str, stage: int, factors: Floats, periods: slice
    ) -> Floats | float:
        usual = 1.0 if self.collar is None else np.maximum(self.collar.inside[periods], 1e-300)
        for place, source in enumerate(self.sources):
            if source.name == name:
                return self._passed_on(place, stage, factors, periods) / usual
        if self.collar is None:
            return 1.0
        return self.collar.is_inside(self.uncapped_moves(stage, factors, periods), periods) / usual

    def features(self, stage: int, factors: Floats) -> Floats:
        """The expected margins of later periods, from the nearest to the whole rest."""
        first, count = self.timeline.chosen(stage).stop, len(self.curve)
        own = self._driver.features(stage, factors[:, : self._driver.dimension])
        if first == count:
            return own

        def margin(start: int, stop: int, points: int) -> tuple[Floats, Floats]:
            """The mean over some of the periods, and the market's price level there."""
            stride = max((stop - start) // points, 1)
            sample = slice(start + stride // 2, stop, stride)
            spots, curve = self.spots(stage, factors, sample), self.curve[sample]
            shares = np.full(len(curve), 1 / len(curve))
            moves = self._strike_moves(stage, factors, sample, rough=True)
            return (spots - moves) @ shares - curve @ shares, spots @ shares + self.shift

        ends = self._month_ends[self._month_ends > first]
        day = min(self.timeline.delivery.periods_per_day, count - first)
        month, level = margin(first, ends[0], 2)
        columns = [month, margin(first, first + day, 2)[0] - month]
        if len(ends) > 1:
            columns.append(margin(ends[0], ends[1], 1)[0])
            if self.collar or not self._on_the_hub:
                later = margin(first, count, 5)[0]
                columns = [later, month - later, columns[1], columns[2] - later]
            elif self._averaged:  # the next month's margin is already forming
                columns = [month, columns[2], columns[1]]
        if self.lognormal and not self.collar:
            columns = [column / level for column in columns]
        return np.column_stack([*columns, own[:, : 2 if self._on_the_hub else None]])

    def regressed_prices(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """The features already hold the net ones."""
        return self.spots(stage, factors, periods)

    @cached_property
    def _month_ends(self) -> Ints:
        months = self.timeline.delivery.dates.astype("datetime64[M]")
        return np.append(np.flatnonzero(np.diff(months)) + 1, len(months))

    @property
    def other_names(self) -> tuple[str, ...]:
        return self.spot.other_names

    def other_forwards(self, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
        return self.spot.other_forwards(name, stage, self._own(factors), periods)

    def other_at(self, name: str, stage: int, factors: Floats, stages: slice) -> Floats:
        return self.spot.other_at(name, stage, self._own(factors), stages)
