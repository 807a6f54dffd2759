"""What should be taken next, and what would the policy have earned?"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.progress import track
from swingdesk.contracts.replay import earned
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.desk.deal import Deal
from swingdesk.desk.inventory import cycles_of, nominated_columns
from swingdesk.desk.position import resolve
from swingdesk.desk.result import Result, recorded
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.history import Traded, obstacle, traded
from swingdesk.desk.trading.market import real_prices
from swingdesk.desk.valuation import holder_notes
from swingdesk.engines.bounds import require_possible
from swingdesk.engines.fixed import or_fixed
from swingdesk.engines.live import follow, prepare
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.solve import solve
from swingdesk.files.entry import Source, varying
from swingdesk.hedging.common_market import market_of
from swingdesk.models.process import Process
from swingdesk.models.tree.model import Tree
from swingdesk.solvers.choose import problem_for

Prices: TypeAlias = "float | TimeSeries | str | PathLike[str] | Mapping[str, Any]"


class _AtRealPrices(Result):
    """A result that depends on real prices, which are an input beside the deal."""

    schedule: pd.DataFrame
    _deal: Deal

    @property
    def _files(self) -> dict[Path, str]:
        return super()._files | self._deal._inputs

    @property
    def _beyond_deals(self) -> object:
        return self.schedule["price"]


@dataclass(frozen=True, eq=False, repr=False)
class Nomination(_AtRealPrices):
    schedule: pd.DataFrame
    """By period: the `price` seen, the `volume`, and the `trigger_price` and `full_price`.
    A battery also has its `power` in MW, and its `charge` in MWh as the period ends."""
    engine: str
    notes: tuple[str, ...]
    _deal: Deal

    def __repr__(self) -> str:
        return f"Nomination(periods={len(self.schedule)}, volume={self.volumes.sum():.10g})"

    @property
    def volumes(self) -> "pd.Series[float]":
        return self.schedule["volume"]

    @property
    def trigger_prices(self) -> "pd.Series[float]":
        """From which each period takes more than it must, if the other prices stay as they are."""
        return self.schedule["trigger_price"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(_AtRealPrices):
    """Profits at the real prices, discounted to the valuation date."""

    realised: float
    """Of the policy, which saw each price only once it was known."""
    static: float
    """Of the intrinsic schedule, fixed on the valuation date."""
    hindsight: float
    """Of the best schedule, had all prices been known."""
    schedule: pd.DataFrame
    """By period: `forward`, `price`, and the `volume`, `static_volume` and `hindsight_volume`."""
    engine: str
    notes: tuple[str, ...]
    _deal: Deal
    _traded: Traded | None = None

    def __repr__(self) -> str:
        figures = (
            f"{key}={getattr(self, key):.10g}" for key in ("realised", "static", "hindsight")
        )
        return f"Backtest({', '.join(figures)})"

    def _figure(self, name: str) -> float | None:
        return self._traded.figures[name] if self._traded else None

    @property
    def value(self) -> float | None:
        """The first day's mark. This and the five after it are None without a `quote_history`."""
        return self._figure("value")

    @property
    def hedged(self) -> float | None:
        """Of the policy on each day's curve, with its futures hedge and after its costs."""
        return self._figure("hedged")

    @property
    def rolling_intrinsic(self) -> float | None:
        """Of trading into the best plan of futures, day after day."""
        return self._figure("rolling_intrinsic")

    @property
    def rolling_intrinsic_with_spot(self) -> float | None:
        """The same, if each day's own volume may also change at its spot price."""
        return self._figure("rolling_intrinsic_with_spot")

    @property
    def days(self) -> pd.DataFrame | None:
        """By calendar day: the hedged policy's volume, value, trades, profit and Value-at-Risk."""
        return self._traded.days if self._traded else None

    @property
    def positions(self) -> pd.DataFrame | None:
        """By day and product: the volume that the hedge has sold."""
        return self._traded.positions if self._traded else None

    @property
    def months(self) -> pd.DataFrame:
        """Mean prices and summed volumes, and a battery's cycles."""
        how = {
            name: "mean" if name in ("forward", "price") else "sum"
            for name in self.schedule.columns
        }
        return self.schedule.groupby(self._deal.delivery.months).agg(how)


@recorded
def nominate(deal: Deal, prices: "Prices | None" = None) -> Nomination:
    """The volumes of the first day that is still open, at its `prices` or else on the curve.

    `prices` is a number, a series, a file, or a table of a file's options.
    """
    deal = deal._rest
    delivery, spots, notes = deal.delivery, deal._curve.prices.copy(), []
    day = delivery.replace(end=delivery.start)
    own = deal._timeline(day, day.start - dt.timedelta(1))
    sees_prices = own.chosen_at[-1] >= own.priced_at[0]
    if prices is None:
        notes.append("No prices were given, so the volumes are those for the forward curve.")
    elif not sees_prices:
        notice = getattr(deal._contract, "notice", 0)
        cause = f"a notice of {notice}" if notice else "nominations on working days"
        raise InputError(
            f"prices: with {cause}, the volumes of {delivery.start} are fixed before "
            "its prices are known. Leave them out, and bring the curve up to date instead."
        )
    else:
        deal, given = _read(deal, prices)
        spots[: day.periods] = by_period(given, day, "prices")
    # A model holds today's prices to the curve. From yesterday, it can learn from them.
    early = sees_prices and deal.valuation_date == delivery.start
    policy = _policy(deal, "nominate", head_start=int(early))
    if prices is not None and _has_modelled_cost(policy.process):
        notes.append(
            "The strike or the fuel follows a modelled price, which is taken at what the model "
            "expects given these prices. If the day's own is known, give it as a certain price."
        )
    stages, rows = int(policy.process.timeline.chosen_at[day.periods - 1]) + 1, []
    with serial_blas():
        ranges = prepare(policy, spots, stages, deal.engine.seed)
        policy = _best(policy, deal)
        for valid, decision in zip(ranges, follow(policy, spots, deal.engine.seed), strict=False):
            for column, volume in enumerate(decision.step.move.volumes[0]):
                rows.append((decision.price(column), volume, *decision.triggers(column, valid)))
    columns = ["price", "volume", "trigger_price", "full_price"]
    schedule = pd.DataFrame(rows, delivery.index[: len(rows)], columns)
    if policy.process.certain and (own.chosen_at == own.priced_at).all():
        # Nothing is left to learn, so the program is exact where the policy has only a grid.
        schedule["volume"] = policy.problem.best_schedule(spots)[1][: len(rows)]
    volumes = schedule["volume"].to_numpy()
    schedule = schedule.assign(**nominated_columns(deal, policy.problem.rules, volumes))
    return Nomination(schedule, policy.engine, (*notes, *holder_notes(deal, policy)), deal)


@recorded
def backtest(deal: Deal, prices: "Prices | None" = None) -> Backtest:
    """Replay the policy of the valuation date on real `prices`, by default `market.history`.

    With a `quote_history`, the deal is also traded through it, with a hedge.
    """
    deal, key = deal._rest, "market.history" if prices is None else "prices"
    deal, given = (deal, deal._market.history) if prices is None else _read(deal, prices)
    if given is None:
        raise InputError("there are no real prices to replay. Give --prices, or market.history.")
    is_quoted = deal.market.quote_history is not None
    real = real_prices(given, deal.delivery, key, carried=is_quoted)
    policy, costs = _policy(deal, "backtest"), RealCosts(deal)
    policy = _best(policy, deal)
    problem, process, spots = policy.problem, policy.process, real.prices
    volumes, realised = np.empty_like(spots), 0.0
    with serial_blas():
        steps = track(follow(policy, spots, deal.engine.seed), "Replaying", process.timeline.stages)
        for decision in steps:
            seen, move = decision.step.prices[0], decision.step.move
            chosen = process.timeline.chosen(decision.stage)
            volumes[chosen], seen = move.volumes[0], seen[: move.volumes.shape[1]]
            realised += (
                move.cash[0] + (spots[chosen] - seen) * problem.exposure[chosen] @ volumes[chosen]
            )
    intrinsic, fixed = policy.intrinsic
    static = intrinsic + float((spots - process.curve) * problem.exposure @ fixed)
    if costs.are_replayed:
        problem = problem_for(costs.rules(), market_of(process), deal.engine.refinement)
        realised, static = (earned(problem.rules, own, spots) for own in (volumes, fixed))
    hindsight, best = problem.best_schedule(spots)
    most = float(problem.best_in_hindsight(spots[None])[0])  # more, if a search was cut short
    require_possible(
        "the best profit in hindsight less the policy's", Estimate(most - realised, 0.0, 1), policy
    )
    columns = {"forward": process.curve, "price": spots, "volume": volumes}
    columns |= {"static_volume": fixed, "hindsight_volume": best}
    for name in ("volume", "static_volume", "hindsight_volume") if deal.battery else ():
        columns[name.replace("volume", "cycles")] = cycles_of(deal, columns[name])
    notes = [f"The curve and the model are those of {deal.valuation_date}, and are never updated."]
    found = None
    if is_quoted and (reason := obstacle(deal)):
        notes.append(f"There is no hedged profit and no rolling intrinsic: {reason}.")
    elif is_quoted:
        found = traded(deal, costs, real)
        first = f"The first day's policy keeps the curve and the model of {deal.valuation_date}."
        notes = [*found.notes, first]
    notes += [*real.notes, *costs.notes, *holder_notes(deal, policy)]
    schedule = pd.DataFrame(columns, deal.delivery.index)
    profits = float(realised), static, float(hindsight)
    return Backtest(*profits, schedule, policy.engine, tuple(dict.fromkeys(notes)), deal, found)


def _read(deal: Deal, prices: Prices) -> "tuple[Deal, float | TimeSeries]":
    """The deal with the prices' file among its inputs, and the prices."""
    source = Source(timezone=deal.delivery.timezone)
    try:
        given = deal._units.spots(varying(prices, source))
    except InputError as error:
        raise InputError(f"prices: {error}") from None
    deal = deal._moved()
    deal._inputs.update(source.hashes)
    return deal, given


def _best(policy: Policy, deal: Deal) -> Policy:
    """As in `value`, unless real prices can move in ways that the model rules out.

    A fixed schedule may be best on the model's own paths then, but it would ignore the real ones.
    """
    shapeless = deal.delivery.period != "day" and not deal._fit.model.moves_the_shape
    return policy if policy.process.certain or shapeless else or_fixed(policy, deal.engine)


def _has_modelled_cost(process: Process) -> bool:
    return type(process).spots is not Process.spots


def _policy(deal: Deal, command: str, head_start: int = 0) -> Policy:
    if deal.swing is not None and deal.swing.window_days is not None:
        raise InputError(
            f"swing.window_days: {command} needs a price for each period, but this contract is "
            "exercised at any moment. `value --thresholds` gives its exercise prices."
        )
    problem, process = resolve(deal, head_start)
    if not process.branches or isinstance(deal.model, Tree) or deal.engine.kind == "tree":
        raise InputError(
            f"{command} must value prices that are on no given path or tree. Use a fitted model "
            "with the lattice or lsmc engine."
        )
    return solve(problem, process, deal.engine, deal.market.peak)
