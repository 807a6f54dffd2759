"""What can be lost, and how is it hedged?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, warn
from swingdesk.desk.deal import Deal
from swingdesk.desk.result import Result, recorded
from swingdesk.desk.risk import fuel, greeks
from swingdesk.desk.risk.control import Caps, PolicySearch, policy_search
from swingdesk.desk.risk.hedges import Hedges, means
from swingdesk.desk.risk.plant_hedge import SwingHedge, swing_hedge
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.desk.trading.rebalanced import Rebalanced, rebalanced
from swingdesk.desk.valuation import Valuation, notes_on
from swingdesk.engines.sampling import Estimate
from swingdesk.hedging import tails
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.holding import value_moves
from swingdesk.hedging.terms import Risk

_MISS = 4.0  # standard errors by which the paths' mean may differ from the value unremarked


@dataclass(frozen=True)
class Sides:
    """A figure for the holder of the position, and for whoever is on its other side."""

    buyer: float
    seller: float
    buyer_standard_error: float
    seller_standard_error: float

    @classmethod
    def of(cls, row: "pd.Series[float]", prefix: str = "") -> "Sides":
        return cls(*(float(row[prefix + name]) for name in cls.__dataclass_fields__))


class RiskProfile(Result):
    """The risk of a position. Each figure is computed when it is first read.

    Deltas and hedges are positive where the position gains from rising prices: sell that much.
    Each is a `volume`, in the deal's unit, and a `power`, which is that unit an hour.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio, self._hedges = portfolio, Hedges(portfolio)
        self.settings: Risk = portfolio.terms
        """The `[risk]` table in force, defaults included."""

    def __repr__(self) -> str:
        return f"RiskProfile(deals={len(self._portfolio.deals)}, alpha={self.settings.alpha:g})"

    @property
    def _beyond_deals(self) -> object:
        return self._portfolio.sizes

    @cached_property
    def _valuations(self) -> list[Valuation]:
        return list(map(Valuation, self._portfolio.deals, self._portfolio.policies))

    @cached_property
    def positions(self) -> pd.DataFrame:
        """By deal: its `name`, `position` and `engine`, and the position's `value`."""
        portfolio = self._portfolio
        rows = [
            (deal.name, size, found.engine, size * found.value, abs(size) * found.standard_error)
            for deal, size, found in zip(
                portfolio.deals, portfolio.sizes, self._valuations, strict=True
            )
        ]
        index = pd.RangeIndex(1, len(rows) + 1, name="deal")
        return pd.DataFrame(rows, index, ["name", "position", "engine", "value", "standard_error"])

    @property
    def value(self) -> float:
        return float(self.positions["value"].sum())

    @property
    def standard_error(self) -> float:
        """Of the value. For several deals it is at most this, since they can share a seed."""
        return float(self.positions["standard_error"].sum())

    @property
    def paths(self) -> int:
        """On which the hedges are judged."""
        sample = self._portfolio.sample
        return sample.paths - sample.judging.start

    def _by_product(self, power: Floats, errors: Floats | None = None) -> pd.DataFrame:
        """Without any fuel futures that follow the products."""
        products, own = self._portfolio.products, slice(len(self._portfolio.products.names))
        index = pd.Index(products.names, name="product")
        return _table(index, products.totals, power[own], None if errors is None else errors[own])

    @cached_property
    def futures_deltas(self) -> pd.DataFrame:
        """By product: the change in value when its price rises by one and the others' stay."""
        return self._by_product(*means(self._portfolio.deltas[:-1]))

    @cached_property
    def volume_deltas(self) -> pd.DataFrame:
        """By product: the expected volume, which is the volume hedge."""
        return self._by_product(*(part[:-1] for part in self._hedges.volumes))

    @cached_property
    def forward_deltas(self) -> pd.DataFrame:
        """By product: the slope of the profit on what it earns. This hedge has least variance."""
        return self._by_product(*self._hedges.slopes)

    @cached_property
    def linked_deltas(self) -> pd.DataFrame:
        """By `price` (an index, fuel or carbon) and `month`, as in `value`, times the positions."""
        return fuel.linked_deltas(self._portfolio, self._valuations)

    @cached_property
    def fuel_hedge(self) -> pd.DataFrame:
        """By `price` and `month`, in the fuel's own unit: the `volume` that `hedge` sells with the
        power, and those of the `expected` and the `forward` hedge. Negative means buy."""
        return fuel.hedge_table(self._portfolio, self._hedges)

    @cached_property
    def _forward_delta(self) -> Estimate:
        hedger = self._hedges.hedger(self._portfolio.outcomes.whole)
        hours = float(self._portfolio.whole.totals[0])
        power, errors = self._hedges.regressed(hedger, self._hedges.volumes[0][-1:] / hours)
        return Estimate(hours * float(power[0]), hours * float(errors[0]), self.paths)

    @property
    def forward_delta(self) -> float:
        """As a volume: the slope of the profit on one base forward for the whole delivery."""
        return self._forward_delta.mean

    @property
    def forward_delta_standard_error(self) -> float:
        return self._forward_delta.standard_error

    @property
    def volume_delta(self) -> float:
        """The expected volume over the whole delivery; negative for a put or a sold call."""
        return float(self._hedges.volumes[0][-1])

    @property
    def volume_delta_standard_error(self) -> float:
        return float(self._hedges.volumes[1][-1])

    @cached_property
    def _block_hedger(self) -> Hedger:
        return self._hedges.hedger(self._portfolio.outcomes.blocks)

    @cached_property
    def spot_deltas(self) -> pd.DataFrame:
        """By block of `risk.blocks`: the slope of the profit on its mean price."""
        blocks = self._portfolio.blocks
        found = self._hedges.regressed(self._block_hedger) if blocks.names else np.empty((2, 0))
        return _table(pd.Index(blocks.names, name="block"), blocks.totals, *found)

    @cached_property
    def _gamma(self) -> Estimate:
        return greeks.gamma(self._portfolio)

    @property
    def gamma(self) -> float:
        """The change in the whole position's delta when the whole curve rises by one."""
        return self._gamma.mean

    @property
    def gamma_standard_error(self) -> float:
        return self._gamma.standard_error

    @cached_property
    def _vega(self) -> Estimate | None:
        known = self._portfolio.deals[0]._fit.model.has_volatility
        return greeks.vega(self._portfolio) if known else None

    @property
    def vega(self) -> float | None:
        """The change in value when the model's volatilities rise by 1% of themselves."""
        return None if self._vega is None else self._vega.mean

    @property
    def vega_standard_error(self) -> float | None:
        return None if self._vega is None else self._vega.standard_error

    @cached_property
    def hedge(self) -> pd.DataFrame:
        """By product: what to sell, by `risk.minimise` and `risk.lot`. Negative means buy."""
        table = self._by_product(self._hedges.chosen)
        if self.settings.lot is None:
            return table
        return table.assign(lots=(table["power"] / self.settings.lot).round().astype(int))

    @cached_property
    def profits(self) -> pd.DataFrame:
        """By path and hedge: the discounted profit, on paths that no hedge was fitted to."""
        outcomes, rows = self._portfolio.outcomes, self._portfolio.sample.judging
        hedged = {
            name: outcomes.profits[rows] - np.einsum("ij,j", outcomes.products[rows], power)
            for name, power in self._hedges.by_name.items()
        }
        return pd.DataFrame(hedged).rename_axis(index="path", columns="hedge")

    @cached_property
    def distribution(self) -> pd.DataFrame:
        """By hedge: the profit's `deviation`, and its quantiles and AV@R about its mean."""
        self._portfolio.check_tails()
        # A hedge earns nothing on average, so the steadiest profit gives the mean of them all.
        centre = tails.mean(self.profits["forward"].to_numpy())
        miss, noise = centre.value - self.value, np.hypot(centre.error, self.standard_error)
        gross = self.positions["value"].abs().sum() + self.profits["none"].std()
        if abs(miss) > _MISS * noise + 1e-3 * gross:
            warn(
                f"the paths earn {centre.value:.8g} on average, but the value is {self.value:.8g}. "
                "The risk is that of the simulated policy, about its own mean. Check the bounds "
                "of `swingdesk value`, and raise engine.refinement if they are wide."
            )
        rows = {
            name: tails.summary(self.profits[name].to_numpy(), centre, self.settings.alpha)
            for name in self._hedges.by_name
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hedge")

    @property
    def earnings_at_risk(self) -> Sides:
        """After `hedge`: the lower and the upper quantile of the profit, less its mean."""
        return Sides.of(self.distribution.iloc[-1])

    @property
    def avar(self) -> Sides:
        """After `hedge`: the mean of each tail, less the mean of all profits."""
        return Sides.of(self.distribution.iloc[-1], "avar_")

    @property
    def total_option_value(self) -> Sides:
        """The value plus each side's Earnings-at-Risk: a range for a transfer price."""
        at_risk, errors = self.earnings_at_risk, self.standard_error
        return Sides(
            self.value + at_risk.buyer,
            self.value + at_risk.seller,
            float(np.hypot(at_risk.buyer_standard_error, errors)),
            float(np.hypot(at_risk.seller_standard_error, errors)),
        )

    @cached_property
    def _value_moves(self) -> Floats | str:
        """By path and hedge; or why there are none."""
        portfolio, market = self._portfolio, self._portfolio.market
        deltas = np.zeros(market.delivery.periods)
        for place, (size, policy) in enumerate(
            zip(portfolio.sizes, portfolio.policies, strict=True)
        ):
            deltas[market.periods(policy.process)] += size * portfolio.by_period(place)[1]
        power, rest = np.hsplit(
            np.array([*self._hedges.by_name.values()]), [len(portfolio.products.names)]
        )
        sold = np.einsum("hp,pt->ht", power, portfolio.products.dense)
        costs = fuel.cost_exposures(portfolio, rest)
        net, days = deltas - sold * market.discount, self.settings.holding_days
        try:
            return value_moves(market, net, costs, days, portfolio.paths, portfolio.seed)
        except InputError as error:
            return f"There is no Value-at-Risk: {error}"

    @cached_property
    def value_at_risk(self) -> pd.DataFrame | None:
        """By hedge: both quantiles of the change in value over `risk.holding_days`."""
        if isinstance(self._value_moves, str):
            return None
        self._portfolio.check_tails()
        alpha = self.settings.alpha
        rows = {
            name: tails.quantile(moves, alpha).columns("buyer")
            | tails.quantile(moves, 1 - alpha).columns("seller")
            for name, moves in zip(self._hedges.by_name, self._value_moves.T, strict=True)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("hedge")

    @cached_property
    def rebalanced(self) -> Rebalanced:
        """The risk left by a futures hedge that follows the deltas, and what it costs."""
        return rebalanced(self._portfolio)

    @cached_property
    def caps(self) -> Caps:
        """A swing's policy under dynamic caps on what a right may earn."""
        return Caps(self._portfolio, Estimate(self.value, self.standard_error, 1))

    @cached_property
    def search(self) -> PolicySearch:
        """The policies that give up the least value for the most risk."""
        return policy_search(self._portfolio, Estimate(self.value, self.standard_error, 1))

    @cached_property
    def swing_hedge(self) -> SwingHedge:
        """A plant's risk after selling a swing."""
        return swing_hedge(self._portfolio)

    @property
    def notes(self) -> tuple[str, ...]:
        """The choices that were made for the user."""
        portfolio = self._portfolio
        notes = [
            note for found in self._valuations for note in notes_on(found._deal, found._policy)
        ]
        notes += portfolio.notes
        futures = [
            *portfolio.products.names,
            *(f"{name} {m}" for name, m in portfolio.fuel_futures),
        ]
        for names, hedger, kept in (
            (futures, portfolio.hedger, "keeps closest to the expected volumes"),
            (portfolio.blocks.names, self._block_hedger, "is the smallest"),
        ):
            if hedger.collinear.any():
                notes.append(
                    f"{', '.join(np.array(names)[hedger.collinear])} are collinear: some "
                    f"move as a mix of the others. Of the equally good answers, this one {kept}."
                )
        if isinstance(self._value_moves, str):
            notes.append(self._value_moves)
        if not portfolio.deals[0]._fit.model.has_volatility:
            notes.append("There is no vega: given scenarios and trees have no volatility to move.")
        if any(deal.swing and deal.swing.window_days for deal in portfolio.deals):
            notes.append("Profits are those of exercising at the ends of periods only.")
        notes += fuel.notes(portfolio)
        if min(portfolio.sizes) < 0:
            notes.append(
                'The "buyer" holds the position as it is given, sold deals included, and the '
                '"seller" is its other side.'
            )
        return tuple(dict.fromkeys(notes))


def _table(index: pd.Index, hours: Floats, power: Floats, errors: Floats | None) -> pd.DataFrame:
    columns = {"volume": power * hours + 0.0, "power": power + 0.0}
    if errors is not None:
        columns |= {"volume_standard_error": errors * hours, "power_standard_error": errors}
    return pd.DataFrame(columns, index)


@recorded
def risk(*deals: Deal, short: Sequence[Deal] = ()) -> RiskProfile:
    """The risk of one deal, or of several on common paths. Those in `short` were sold."""
    held = [(deal, 1) for deal in deals]
    held += [(deal, -1) for deal in ([short] if isinstance(short, Deal) else short)]
    if not held or not all(isinstance(deal, Deal) for deal, _ in held):
        raise InputError("risk takes deals, as in risk(deal) or risk(one, two, short=[three]).")
    sizes = [sign * (deal.risk.position if deal.risk else 1.0) for deal, sign in held]
    return RiskProfile(Portfolio([deal._rest for deal, _ in held], sizes))
