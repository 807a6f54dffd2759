"""A swing's contract years, and what each of its clauses is worth."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError, withheld
from swingdesk.contracts.program import best_settled
from swingdesk.contracts.rules import Rules
from swingdesk.contracts.swing.banks import EARNED, LAPSED, RECOVERED, SHORTFALL, USED
from swingdesk.contracts.swing.take_or_pay import CARRY_FORWARD, MAKE_UP, TAKE_OR_PAY
from swingdesk.contracts.swing.terms import Swing
from swingdesk.desk.deal import Deal
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.simulation import run

_PATHS = 1024
_FLOWS = {
    SHORTFALL: "shortfall",
    RECOVERED: "make_up_recovered",
    LAPSED[MAKE_UP]: "make_up_lapsed",
    EARNED: "carry_forward_earned",
    USED: "carry_forward_used",
    LAPSED[CARRY_FORWARD]: "carry_forward_lapsed",
}
_BANKS = {MAKE_UP: "make_up_bank", CARRY_FORWARD: "carry_forward_bank"}
_CLAUSES = (
    *("total", "annual", "take_or_pay", "quarterly", "monthly", "weekly", "daily", "limits"),
    *("ramp", "rights", "notice", "nominations"),
)


def expected_years(deal: Deal, policy: Policy) -> pd.DataFrame:
    """The table of `Valuation.years`."""
    if deal.swing is None or deal.swing.take_or_pay is None:
        raise InputError(f"the table of contract years needs {TAKE_OR_PAY}. Add it.")
    rules, process = policy.problem.rules, policy.process
    year = next(stock for stock in rules.stocks if stock.key == TAKE_OR_PAY)
    firsts = np.append(0, rules.periods[1:][year.kept[1:] == 0])
    volumes, settled = _simulated(
        deal, policy, firsts.searchsorted(np.arange(len(process.curve)), "right") - 1
    )
    by_path = {"volume": volumes}
    if rules.settlements:
        by_path |= _settlements(rules, settled.reshape(*volumes.shape, -1))
    else:
        minima = [window.low for window in year.windows or ()]
        by_path["shortfall"] = np.maximum(minima - volumes, 0)
    by_path["shortfall_probability"] = (by_path["shortfall"] > 1e-6 * rules.size).astype(float)
    columns = {name: table.mean(axis=0) for name, table in by_path.items()}
    for name, table in by_path.items():
        pairs = (table[:-1:2] + table[1::2]) / 2 if process.branches else table
        columns[f"{name}_standard_error"] = pairs.std(axis=0) / max(len(pairs) - 1, 1) ** 0.5
    return pd.DataFrame(columns, pd.DatetimeIndex(deal.delivery.dates[firsts], name="start"))


def _simulated(deal: Deal, policy: Policy, year_of: np.ndarray) -> tuple[Floats, Floats]:
    """By path: each year's volume, and the amounts of all settlements."""
    if policy.process.certain:
        rules, fixed = policy.problem.rules, policy.intrinsic[1]
        chosen = rules.settled(best_settled(rules, fixed).flows)
        return np.tile(np.bincount(year_of, fixed), (2, 1)).astype(float), np.tile(chosen, (2, 1))
    paths = deal.engine.paths or _PATHS
    volumes, settled = np.zeros((1, year_of[-1] + 1)), []
    with serial_blas():
        for step in run(policy, paths, deal.engine.seed, "years", paired=True):
            own = year_of[policy.process.timeline.chosen(step.stage)]
            volumes = volumes + step.move.volumes @ np.eye(volumes.shape[1])[own]
            settled += [step.move.settled] if step.move.settled.size else []
    return volumes, np.hstack([volumes[:, :0], *settled])


def _settlements(rules: Rules, settled: Floats) -> dict[str, Floats]:
    """By path and year: each flow and each bank. `settled` is by path, year and flow."""
    amounts = {flow.key: settled[..., at] for at, flow in enumerate(rules.flows[1:])}
    found = {name: amounts[key] for key, name in _FLOWS.items() if key in amounts}
    for stock in (stock for stock in rules.stocks if stock.key in _BANKS):
        added = [signs[0] * amounts[key] for key, signs in stock.weights.items()]
        levels = stock.opening + np.sum(added, axis=0).cumsum(axis=1)
        found[_BANKS[stock.key]] = np.where(np.abs(levels) < 1e-6 * rules.size, 0, levels)
    return found


def clause_values(deal: Deal, own: Estimate, revalue: Callable[[Deal], Estimate]) -> pd.DataFrame:
    """The table of `Valuation.clauses`. `own` is the deal's value."""
    if deal.swing is None:
        raise InputError("the value of each clause is for swings only. Leave it out.")
    rows = {}
    for key, swing in _without_each(deal.swing):
        with withheld():  # they would repeat the deal's own
            other = revalue(deal._moved(swing=swing))
        error = float(np.hypot(own.standard_error, other.standard_error))
        rows[key] = own.mean - other.mean, error, other.mean
    names = ["value", "standard_error", "value_without"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="clause"), names)


def _without_each(swing: Swing) -> Iterator[tuple[str, Swing]]:
    """Each clause's key, and the swing that lacks only that."""
    for key in _CLAUSES:
        if getattr(swing, key) != (absent := Swing.model_fields[key].default):
            yield f"swing.{key}", swing.replace(**{key: absent})
        if key == "take_or_pay" and (clause := swing.take_or_pay):
            for name, bank in clause.banks.items():
                field = name.rpartition(".")[2]
                yield name, swing.replace(take_or_pay=clause.replace(**{field: None}))
                if bank.years is not None:
                    lasting = clause.replace(**{field: bank.replace(years=None)})
                    yield f"{name}.years", swing.replace(take_or_pay=lasting)
