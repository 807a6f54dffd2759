"""Take-or-pay by contract year: its terms, and its numbers in each year."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number, warn
from swingdesk.base.terms import Count, NonNegative, Terms
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import Rules, Window
from swingdesk.contracts.windows import by_year, contract_years
from swingdesk.delivery.alignment import by_period
from swingdesk.files.entry import Varying

ANNUAL, TAKE_OR_PAY = "swing.annual", "swing.take_or_pay"
MAKE_UP, CARRY_FORWARD = f"{TAKE_OR_PAY}.make_up", f"{TAKE_OR_PAY}.carry_forward"

AT_EXPECTED_STRIKE = (
    "Shortfalls and make-up are priced on each year's expected mean strike. The value, its bounds "
    "and the deltas leave out how that price moves with the index."
)
PAST_CHOICES = (
    "Any past contract year used as much carry-forward as it lacked, and recovered as much make-up "
    "as it could. If the banks differ from that, start the delivery with the current year, and "
    "give each bank's `opening`."
)

_LARGEST_SHARE = 2.0  # beyond it, a share must be a percentage


class Bank(Terms):
    """Volume that one contract year hands to later ones. The oldest is used first."""

    max: Varying | None = None
    """The most that one year can use."""
    above: Varying | None = None
    """The year's volume beyond which make-up is recovered, or carry-forward is earned. By default
    the take-or-pay `min`."""
    years: Annotated[Count, Field(ge=1)] | None = None
    """For how many later years an entry can be used. By default it never lapses."""
    opening: tuple[NonNegative, ...] = ()
    """The balance as delivery starts: last year's entry, then that of the year before, and so on.
    One number counts as last year's."""

    @field_validator("opening", mode="before")
    @classmethod
    def _one_entry(cls, given: Any) -> Any:
        return (given,) if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _none_lapsed(self) -> Self:
        if self.years is not None and any(self.opening[self.years :]):
            raise ValueError(
                f"opening goes back {len(self.opening)} years, but an entry lapses after years = "
                f"{self.years}. List last year's entry first, and leave out those that have lapsed."
            )
        return self


class TakeOrPay(Terms):
    """A volume that the buyer pays for in each contract year, taken or not."""

    min: Varying
    share: NonNegative = 1.0
    """Of the year's mean strike: what a unit of shortfall costs, and a unit made up is credited."""
    price: Varying | None = None
    """Takes the place of the year's mean strike."""
    make_up: Bank | None = None
    """Shortfalls, which later years can take at a credit."""
    carry_forward: Bank | None = None
    """Volumes beyond `above`, which reduce the `min` of later years."""

    @field_validator("share")
    @classmethod
    def _a_fraction(cls, given: float) -> float:
        if given > _LARGEST_SHARE:
            raise ValueError(f"is {number(given)}. Give a fraction of the strike: 0.75 for 75%.")
        return given

    @property
    def banks(self) -> dict[str, Bank]:
        """By their keys in the deal file."""
        both = {MAKE_UP: self.make_up, CARRY_FORWARD: self.carry_forward}
        return {key: bank for key, bank in both.items() if bank is not None}


@dataclass(frozen=True, eq=False)
class Years:
    """Arrays are by contract year."""

    windows: list[Window]
    minimum: Floats
    prices: Floats
    """What a unit of shortfall costs on the day of payment."""
    least: Floats
    """That the limits on its periods and on the year allow to be taken."""
    most: Floats
    caps: dict[str, Floats]
    """By the key of a bank, as is `above`."""
    above: dict[str, Floats]

    @classmethod
    def of(cls, terms: TakeOrPay, strike: Varying, rules: Rules, setting: Setting) -> Self:
        """`rules` are those of the swing's other clauses."""
        if rules.sign < 0:
            raise InputError(
                f'{TAKE_OR_PAY}: is a buyer\'s clause, but swing.side is "put". Give the least '
                "that must be delivered as swing.annual.min, with a penalty_below."
            )
        windows = contract_years(f"{TAKE_OR_PAY}.min", terms.min, setting.delivery)
        least, most = _ranges(rules, windows)

        def yearly(given: Varying, key: str) -> Floats:
            found = by_year(given, key, setting.delivery)
            for year in np.flatnonzero(found < 0)[:1]:
                raise InputError(
                    f"{key} is {number(found[year])} for {windows[year].name}. Give zero or more."
                )
            return found

        minimum = yearly(terms.min, f"{TAKE_OR_PAY}.min")
        for year in np.flatnonzero(minimum > most + rules.tolerance)[:1]:
            raise InputError(
                f"{TAKE_OR_PAY}.min is {number(minimum[year])} for {windows[year].name}, but the "
                f"limits on its periods and on the year allow at most {number(most[year])}. Lower "
                "it, with a table if only some years differ, or raise those limits."
            )
        caps, above = {}, {}
        for key, bank in terms.banks.items():
            caps[key] = np.full(len(windows), np.inf)
            if bank.max is not None:
                caps[key] = yearly(bank.max, f"{key}.max")
            above[key] = minimum if bank.above is None else yearly(bank.above, f"{key}.above")
            if bank.above is not None and (above[key] >= most).all():
                warn(
                    f"{key}.above is {number(above[key][0])} for {windows[0].name}, but at most "
                    f"{number(most[0])} can be taken, and no other year can pass it either. Check "
                    "that it is a volume for one year."
                )
        if terms.price is None:
            prices = _mean_strikes(strike, rules.flow.strike, windows, setting)
        else:
            prices = yearly(terms.price, f"{TAKE_OR_PAY}.price")
        return cls(windows, minimum, terms.share * prices, least, most, caps, above)


def _ranges(rules: Rules, windows: list[Window]) -> tuple[Floats, Floats]:
    firsts, lasts = np.transpose([(w.periods.start, w.periods.stop - 1) for w in windows])
    least, most = (np.add.reduceat(end, firsts) for end in (rules.flow.low, rules.flow.high))
    for stock in (stock for stock in rules.stocks if stock.key == ANNUAL):
        least, most = np.clip(stock.firm[:, lasts], least, most)
    return least, most


def _mean_strikes(given: Varying, ahead: Floats, windows: list[Window], setting: Setting) -> Floats:
    """`ahead` holds the strikes that are still to be paid. A year that is over gets zero."""
    whole, means = setting.delivery, np.zeros(len(windows))
    done = whole.periods - setting.timeline.delivery.periods
    for year, window in enumerate(windows):
        first, stop = window.periods.start, window.periods.stop
        strikes = ahead[max(first, done) : stop]
        if first < done < stop:
            strikes = np.append(_past_strikes(given, first, done, setting), strikes)
        means[year] = strikes.mean() if len(strikes) else 0.0
        if means[year] < 0:
            raise InputError(
                f"{TAKE_OR_PAY}: the mean strike of {window.name} is {number(means[year])}, so a "
                f"shortfall would earn money. Give what it costs as {TAKE_OR_PAY}.price."
            )
    return means


def _past_strikes(given: Varying, first: int, stop: int, setting: Setting) -> Floats:
    """Those of the year under way, or none if they are not known."""
    whole, cause = setting.delivery, "they followed an index"
    past = whole.replace(start=whole.dates[first], end=whole.dates[stop - 1])
    if setting.strikes is None:
        try:
            return by_period(given, past, "swing.strike")
        except InputError:
            cause = "swing.strike does not cover them"
    warn(
        f"{TAKE_OR_PAY}: the mean strike of the year under way leaves out {past.start} to "
        f"{past.end}, as {cause}. Give each year's mean as {TAKE_OR_PAY}.price."
    )
    return np.empty(0)
