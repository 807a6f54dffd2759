"""Why did the value change? The old deal becomes the new one a cause at a time.

Each step is valued on the same random numbers for the same calendar day, so that little noise is
left in a difference. The curve's step is split by the mean of the deltas before and after it, which
takes in gamma. What that misses is reported as unexplained.
"""

from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.progress import track
from swingdesk.contracts.replay import earned
from swingdesk.desk.deal import CONTRACTS, Deal
from swingdesk.desk.month_forwards import next_month_prices
from swingdesk.desk.position import policy_of, resolve
from swingdesk.desk.trading.policies import quick_policy
from swingdesk.desk.valuation import Valuation
from swingdesk.engines.driver import Driver
from swingdesk.engines.regression import RegressionPolicy
from swingdesk.engines.simulation import sampled_expectations
from swingdesk.engines.solve import solve
from swingdesk.market.curve import Curve

CAUSES = ("time", "delivered", "curve", "volatility", "rate", "terms", "unexplained")
_TERMS = ("delivery", *CONTRACTS)
_FITTING_PATHS, _DELTA_PATHS = 1000, 8000


class Revaluation:
    """A deal's value and deltas. `elapsed` are the days since the first step's valuation date."""

    def __init__(self, deal: Deal, elapsed: int) -> None:
        self.deal, (problem, process) = deal, resolve(deal)
        self.rules, self._valuation = problem.rules, None
        usual = solve(problem, process, deal.engine, deal.market.peak)
        regressed = isinstance(usual, RegressionPolicy) and process.branches and not process.certain
        if problem.rough or not regressed or (deal.swing and deal.swing.window_days):
            self._valuation = Valuation(deal, policy_of(deal, valuing=True))
            self.value, self.noise = self._valuation.value, self._valuation.standard_error
            return
        self._policy = policy = quick_policy(deal, paths=_FITTING_PATHS)
        assert isinstance(policy, RegressionPolicy)
        policy.stages_before = elapsed
        with serial_blas():  # the first stage is the valuation date, on which nothing has moved
            self.value = float(Driver(policy, 1).step(policy.process.start(1)).move.worth[0])
        self.noise = 0.0

    @property
    def is_regressed(self) -> bool:
        return self._valuation is None

    def deltas(self, draw: int) -> Floats:
        """By period. Each `draw` has its own paths."""
        if self._valuation is not None:
            return self._valuation._expectations.deltas
        engine, groups = self.deal.engine, np.zeros(self.deal.delivery.periods, np.int64)
        with serial_blas():
            found = sampled_expectations(
                self._policy, engine.paths or _DELTA_PATHS, engine.seed + draw, groups
            )
        return found.deltas


def _with(deal: Deal, curve: Curve, like: Deal, **changes: Any) -> Deal:
    """The rest of a changed deal, on this curve and with the model of `like`."""
    changed = deal.replace(**changes)._rest
    vars(changed).update(_curve=curve, _fit=like._fit)
    return changed


def causes_of(old: Deal, new: Deal, notes: list[str]) -> tuple[dict[str, float], pd.DataFrame]:
    elapsed = (new.valuation_date - old.valuation_date).days
    if elapsed < 0:
        raise InputError(
            f"the new deal is valued on {new.valuation_date}, before the old one on "
            f"{old.valuation_date}. Swap them."
        )
    is_converted = old.market.price_unit or new.market.price_unit
    for key in ("currency", "unit") if is_converted else ("currency",):
        if (was := getattr(old, key)) != (now := getattr(new, key)):
            raise InputError(f"{key}: was {was} and is {now}. Make them agree.")
    if old.market.exchange_rate != new.market.exchange_rate:
        notes.append("The change of market.exchange_rate counts as a move of the curve.")
    before, after = old._rest, new._rest
    steps = [Revaluation(_with(old, before._curve, before, engine=new.engine), 0)]
    today = old.replace(valuation_date=new.valuation_date, taken=new.taken, engine=new.engine)
    today, same = _with_fixings(today, new), _with_fixings(new, new)
    rest = today._rest
    gone = before.delivery.periods - rest.delivery.periods
    if gone < 0:
        raise InputError("taken: covers fewer days in the new deal than in the old one. Swap them.")
    stale = Curve(before._curve.prices[gone:])
    fresh = (
        after._curve
        if new.delivery == old.delivery
        else today.replace(market=new.market)._rest._curve
    )
    unchanged = all(getattr(today, key) == getattr(same, key) for key in _TERMS)
    conventions = {key: getattr(old.market, key) for key in ("peak", "holidays")}
    rated = new.market.model_copy(update=conventions)
    quoted = rated.model_copy(update={"rate": old.market.rate})
    unchanged &= all(getattr(new.market, key) == was for key, was in conventions.items())
    later = (
        (elapsed or not _same_past(before, rest), _with(today, stale, before)),
        (
            not np.array_equal(stale.prices, fresh.prices),
            _with(today, fresh, before, market=quoted),
        ),
        (before._fit.model != after._fit.model, _with(today, fresh, after, market=quoted)),
        (today._discounts != new._discounts, _with(today, fresh, after, market=rated)),
        (not unchanged, after),
    )
    for differs, deal in track(later, "Explaining", len(later)):
        steps.append(Revaluation(deal, elapsed) if differs else steps[-1])
    values = [step.value for step in steps]
    time, curve, volatility, rate, terms = np.diff(values).tolist()
    cash = (
        earned(steps[0].rules, _delivered(before, rest, gone), before._curve.prices)
        if gone
        else 0.0
    )
    moves = fresh.prices - stale.prices
    deltas = (steps[1].deltas(0) + steps[2].deltas(1)) / 2 if moves.any() else 0 * moves
    explained = float(deltas @ moves)
    causes = time + cash, 0.0 - cash, explained, volatility, rate, terms, curve - explained
    if steps[0].is_regressed:
        notes.append(
            "The values are the regression's own, on common random numbers. They can differ a "
            "little from those of `value`, whose sampling error would blur a day's move."
        )
    if noise := max(step.noise for step in steps):
        notes.append(f"Each step's value is sampled, with a standard error of up to {noise:,.0f}.")
    if gone:
        notes.append("Delivered volumes leave the value at the old curve's prices.")
    if terms and (new.plant or (new.swing and new.swing.index)):
        notes.append("New forward prices of a fuel or an index count as changed terms.")
    row = {"old": values[0], "new": values[-1], **dict(zip(CAUSES, causes, strict=True))}
    return row, _by_product(rest, fresh, moves, deltas)


def _with_fixings(deal: Deal, new: Deal) -> Deal:
    """The deal on its own terms, with the prices that are fixed in the `new` one."""
    if not (deal.swing and deal.swing.index and new.swing and new.swing.index):
        return deal
    index, later, parts = deal.swing.index, new.swing.index.components(), []
    for name, (_, terms) in index.components().items():
        source = later[name][1] if name in later else terms
        source = source if source.follows == terms.follows else terms
        known = {"history": source.history, "published": source.published}
        if terms.follows and source.history is None:
            known["history"] = next_month_prices(new, new.valuation_date)
        parts.append(terms.model_copy(update=known))
    index = index.model_copy(update={"basket": tuple(parts)} if index.basket else dict(parts[0]))
    return deal.replace(swing=deal.swing.model_copy(update={"index": index}))


def _same_past(one: Deal, other: Deal) -> bool:
    pasts = [(d._past.total, d._past.volumes) if d._past else (0.0, None) for d in (one, other)]
    return pasts[0][0] == pasts[1][0] and np.array_equal(pasts[0][1], pasts[1][1])  # type: ignore[arg-type]


def _delivered(before: Deal, rest: Deal, periods: int) -> Floats:
    """The volumes between the two mornings. A sum is spread evenly."""
    past = rest._past
    assert past is not None
    if past.volumes is not None:
        return past.volumes[past.periods - periods : past.periods]
    return np.full(periods, (past.total - (before._past.total if before._past else 0.0)) / periods)


def _by_product(deal: Deal, curve: Curve, moves: Floats, deltas: Floats) -> pd.DataFrame:
    """Each period counts with the shortest quoted product that covers it, or else its month."""
    delivery = deal.delivery
    names = np.array(delivery.months.strftime("%b-%y"), object)
    for quote in sorted(curve.repriced, key=lambda quote: -quote.hours):
        if quote.product.profile == "base" or delivery.period != "day":
            names[quote.product.periods(delivery, deal.market.peak)] = str(quote.product)
    table = pd.DataFrame({"price_change": moves, "delta": deltas, "change": deltas * moves})
    return by_product_summed(table.set_axis(pd.Index(names, name="product")))


def by_product_summed(table: pd.DataFrame) -> pd.DataFrame:
    how = {"price_change": "mean", "delta": "sum", "change": "sum"}
    return table.groupby(level=0, sort=False).agg(how)
