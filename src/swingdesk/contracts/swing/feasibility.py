"""Whether a swing's limits can be met together, with the numbers that clash if not."""

from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.base.linear import InfeasibleError, LinearProgram
from swingdesk.contracts.graph.levels import ROUNDING, Levels
from swingdesk.contracts.swing.entitlement import Entitlement
from swingdesk.contracts.swing.program import Decisions, add_swing, add_window


def check(terms: Entitlement) -> None:
    """The quick tests. Only `feasible_schedule` sets the totals against a ramp or rights."""
    check_totals(terms)
    if terms.span is not None:
        _check_ramp(terms)
        if terms.rights is not None:
            _check_ramp_with_rights(terms)


def check_fully(terms: Entitlement) -> None:
    """For a caller that builds no graph, which would find the rest."""
    check(terms)
    if terms.tiers and (terms.span is not None or terms.rights is not None):
        feasible_schedule(terms)


def check_totals(terms: Entitlement) -> None:
    """Each firm total against the least and the most that the limits inside it allow."""
    inner: list[tuple[int, float, float]] = []
    for tier in terms.tiers:
        allowed = []
        for window in tier:
            periods, source = window.periods, "the limits per period"
            least, most = float(terms.low[periods].sum()), float(terms.high[periods].sum())
            if inner:
                parts = [part for part in inner if periods.start <= part[0] < periods.stop]
                least, most = sum(part[1] for part in parts), sum(part[2] for part in parts)
                source = "the limits on its periods, months and quarters"
            low, high = window.firm_range
            count, slack = periods.stop - periods.start, 1e-11 * max(abs(least), abs(most))
            if low > most + slack:
                raise InputError(
                    f"{window.name}: min is {number(low)}, but {source} allow at most "
                    f"{number(most)} over {count:,} periods. Lower the minimum, raise those "
                    "limits, or give penalty_below."
                )
            if high < least - slack:
                raise InputError(
                    f"{window.name}: max is {number(high)}, but {source} force at least "
                    f"{number(least)} over {count:,} periods. Raise the maximum, lower those "
                    "limits, or give penalty_above."
                )
            allowed.append((periods.start, max(low, least), min(high, most)))
        inner = allowed


def _check_ramp(terms: Entitlement) -> None:
    assert terms.span is not None
    lows, highs = terms.low / terms.span, terms.high / terms.span
    if terms.rights is not None:  # a period without rights is held at the base load
        fixed, base = terms.rights.per_period == 0, terms.rights.base / terms.span
        lows, highs = np.where(fixed, base, lows), np.where(fixed, base, highs)
    slack = ROUNDING * np.abs([lows, highs]).max()
    least, most = (-np.inf, np.inf) if terms.ramp_start is None else (terms.ramp_start,) * 2
    for period, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        least, most = least - terms.ramp, most + terms.ramp
        if low > most + slack or high < least - slack:
            clash = f"at least {number(low)}, but can rise only to {number(most)}"
            if high < least - slack:
                clash = f"at most {number(high)}, but can fall only to {number(least)}"
            raise InputError(
                f"swing.ramp: on {terms.timeline.delivery.label(period)} the take must be "
                f"{clash} in steps of {number(terms.ramp)}. Raise ramp.max, or change "
                "ramp.start or the limits."
            )
        least, most = max(least, low), min(most, high)


def _check_ramp_with_rights(terms: Entitlement) -> None:
    """For each count of rights used, carry the intervals of levels that are within reach."""
    assert terms.span is not None
    assert terms.rights is not None
    rights, ramp = terms.rights, terms.ramp
    slack = Levels(terms).tolerance / terms.span.max()
    start = (-np.inf, np.inf) if terms.ramp_start is None else (terms.ramp_start,) * 2
    reach = [(0, *start)]
    for period, span in enumerate(terms.span.tolist()):
        base, most = rights.base[period] / span, int(rights.per_period[period])
        down, up = ((x[period] / span - base) / max(most, 1) for x in (terms.low, terms.high))
        options = sorted(
            (used + more, max(low - ramp, base + more * down), min(high + ramp, base + more * up))
            for used, low, high in reach
            for more in range(min(most, rights.count - used) + 1)
        )
        before, reach = reach, []
        for used, low, high in options:
            covered = any(a <= low and high <= b for _, a, b in reach)
            if low > high + slack or covered:
                continue
            if reach and reach[-1][0] == used and low <= reach[-1][2]:
                low = reach.pop()[1]
            reach.append((used, low, high))
        if not reach:
            nearest = min(
                (min(max(base, low - ramp), high + ramp) for _, low, high in before),
                key=lambda level: abs(level - base),
            )
            raise InputError(
                f"swing.rights: on {terms.timeline.delivery.label(period)} the base load is "
                f"{number(base)}, but in steps of {number(ramp)} the take comes no nearer than "
                f"{number(nearest)}, and the {rights.count} rights do not cover the difference. "
                "Raise rights.max or ramp.max, or change ramp.start."
            )


def feasible_schedule(terms: Entitlement) -> Floats:
    """Volumes that meet every firm clause, if the ramp and the rights alone can be met."""
    program, decisions = LinearProgram(), Decisions.schedule(len(terms.low))
    volumes = add_swing(program, terms, decisions).volumes
    try:
        return np.clip(program.maximise().columns[volumes], terms.low, terms.high)
    except InfeasibleError:
        raise _first_clash(terms) from None


def _first_clash(terms: Entitlement) -> InputError:
    """Add the windows in the order in which they close, until one cannot be met."""
    program, decisions = LinearProgram(), Decisions.schedule(len(terms.low))
    volumes = add_swing(program, replace(terms, tiers=()), decisions).volumes
    clauses = ["swing.ramp"] * (terms.span is not None)
    clauses += ["swing.rights"] * (terms.rights is not None)
    windows = sorted((w for tier in terms.tiers for w in tier), key=lambda w: w.periods.stop)
    for earlier, window in enumerate(windows):
        low, high = window.firm_range
        for side, limit in ((1.0, low), (-1.0, high)):
            if not np.isfinite(limit):
                continue
            program.set_gains(volumes[window.periods], side)
            reach = float(program.maximise().columns[volumes[window.periods]].sum())
            program.set_gains(volumes, 0.0)
            if side * (limit - reach) > 10 * terms.tolerance:
                key, verb, remedy, penalty = (
                    ("min", "at most", "Lower", "below")
                    if side > 0
                    else ("max", "no less than", "Raise", "above")
                )
                causes = " and ".join(clauses + ["the limits before it"] * (earlier > 0))
                return InputError(
                    f"{window.name}: {key} is {number(limit)}, but under {causes} {verb} "
                    f"{number(round(reach, 7))} can be taken by "
                    f"{terms.timeline.delivery.label(window.periods.stop - 1)}. {remedy} it, "
                    f"ease those clauses, or give penalty_{penalty}."
                )
        add_window(program, window, decisions, volumes)
    return InputError(f"{' and '.join(clauses)} cannot meet the totals. Ease one of them.")
