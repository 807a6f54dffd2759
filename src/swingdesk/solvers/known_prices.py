"""The best schedule for known prices under any rules: the intrinsic value, and hindsight."""

from collections.abc import Callable
from contextlib import suppress

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import warn
from swingdesk.base.limits import require_work
from swingdesk.contracts.plain import in_plain_flows
from swingdesk.contracts.program import Optimum, Program
from swingdesk.contracts.replay import replay
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.general.hindsight import Relaxation

_NOTABLE_GAP = 1e-6  # of the value: a search cut short by more than this is reported


def require_solvable(rules: Rules) -> None:
    """Before any grid is laid out. The simplex method's work grows with the square of the steps."""
    what = f"The best fixed schedule over {len(rules.exposure):,} periods"
    require_work(rules.steps**2 / 2, what, "Use longer periods or a shorter delivery")


class KnownPrices:
    """By the program or, where that needs integers and there is one stock, by recursion."""

    def __init__(self, rules: Rules, main: int | None) -> None:
        """`main` is the stock that the recursion keeps, unless a rate names one."""
        self._rules, self.relaxation = rules, Relaxation(in_plain_flows(rules), main)
        self._last: dict[bytes, Optimum] = {}

    def _best(self, prices: Floats, guess: Callable[[], Floats] | None = None) -> Optimum:
        rules = self._rules
        with suppress(KeyError):
            return self._last[prices.tobytes()]
        gains = rules.gains(prices[rules.periods])
        linear = rules.linear and (
            len(gains) == 1 or (rules.nettable and gains.sum(axis=0).max() <= 0)
        )
        if not linear and self.relaxation.exact:
            found = self._by_recursion(prices)
        else:
            program = Program(rules)
            if guess is not None and not rules.linear:
                program.suggest(replay(rules, guess()))
            found = program.maximise(gains)
        self._last = {prices.tobytes(): found}
        return found

    def _by_recursion(self, prices: Floats) -> Optimum:
        plain = self.relaxation.rules
        most, flows = self.relaxation.best_flows(plain.gains(prices[plain.periods]))
        most += 0.0 if plain.fixed is None else float(plain.fixed.sum())
        record = replay(plain, plain.volumes(flows), flows=flows[:, None])
        if plain.steps != self._rules.steps:  # the inflow's own flow and steps
            flows = flows[: len(self._rules.flows), plain.delivers]
        return Optimum(float(record.cash(prices).sum()), most, flows)

    def best_schedule(
        self, prices: Floats, guess: Callable[[], Floats] | None = None
    ) -> tuple[float, Floats]:
        """`guess` gives good volumes, from which an integer search can start."""
        found = self._best(prices, guess)
        scale = abs(found.value) + 1e-3 * self._rules.size * float(abs(prices).sum())
        if (gap := found.upper_bound - found.value) > _NOTABLE_GAP * scale:
            warn(
                "the search for the best fixed schedule was cut short. The intrinsic value can be "
                f"too low by up to {gap:.3g}."
            )
        return found.value, self._rules.volumes(found.flows)

    def upper_bound(self, prices: Floats) -> float:
        return self._best(prices).upper_bound
