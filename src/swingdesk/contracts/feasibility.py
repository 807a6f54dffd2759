"""Whether a swing's limits can be met together, with the numbers that clash if not."""

from swingdesk.base.errors import InputError, number
from swingdesk.contracts.entitlement import Entitlement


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
