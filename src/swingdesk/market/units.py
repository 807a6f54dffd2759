"""Units of energy prices, such as p/therm, and the factor from one to another."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from swingdesk.base.errors import InputError

_THERM = 0.105505585262  # GJ in 100,000 International Table Btu
_GIGAJOULES = {
    "kwh": 0.0036,
    "mwh": 3.6,
    "gwh": 3600.0,
    "gj": 1.0,
    "th": _THERM,
    "therm": _THERM,
    "therms": _THERM,
    "dth": 10 * _THERM,
    "mmbtu": 10 * _THERM,
}
# Letter case counts here: GBp is a hundredth of GBP.
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "GBp": "GBP", "GBX": "GBP", "ct": "EUR", "USc": "USD"}
_SIGNS = {"€": "EUR", "£": "GBP"}


@dataclass(frozen=True)
class PriceUnit:
    name: str
    currency: str
    """Its three-letter code."""
    size: float
    """A price of one, in that currency per GJ."""

    @classmethod
    def of(cls, name: str) -> Self:
        money, slash, energy = (part.strip() for part in name.partition("/"))
        if not slash:
            raise InputError(f"'{name}' is no unit of price. Write it as in EUR/MWh or p/therm.")
        currency = _HUNDREDTHS.get(money) or _SIGNS.get(money, money)
        if not re.fullmatch("[A-Z]{3}", currency):
            raise InputError(
                f"'{money}' is no known currency. Give a code in capitals, such as USD, or p, ct "
                "or USc for pence, euro cents or US cents."
            )
        if energy.casefold() not in _GIGAJOULES:
            raise InputError(
                f"'{energy}' is no known unit of energy. Use kWh, MWh, GWh, GJ, therm, Dth or "
                "MMBtu."
            )
        share = 0.01 if money in _HUNDREDTHS else 1.0
        return cls(f"{money}/{energy}", currency, share / _GIGAJOULES[energy.casefold()])


def currency_pair(name: str) -> tuple[str, str]:
    """Of EURUSD or EUR/USD: the currency that is priced, and the one that it is priced in."""
    found = re.fullmatch("([A-Z]{3})/?([A-Z]{3})", name)
    if found is None or found[1] == found[2]:
        raise InputError(
            f"'{name}' is no pair of currencies. Write {{ EURUSD = 1.08 }} if one EUR costs 1.08 "
            "USD."
        )
    return found[1], found[2]


@dataclass(frozen=True)
class Conversion:
    factor: float
    """Takes a price in the one unit to the other."""
    words: str

    @classmethod
    def between(cls, old: PriceUnit, new: PriceUnit, exchange_rates: Mapping[str, float]) -> Self:
        factor, fixed = old.size / new.size, ""
        if old.currency != new.currency:
            pairs = {currency_pair(name): rate for name, rate in exchange_rates.items()}
            direct = old.currency, new.currency
            pair = direct if direct in pairs else direct[::-1]
            if pair not in pairs:
                raise InputError(
                    f"market.exchange_rate: is needed to turn {old.name} into {new.name}. Add "
                    f"{{ {old.currency}{new.currency} = ... }}, the {new.currency} that one "
                    f"{old.currency} costs."
                )
            factor = factor * pairs[pair] if pair == direct else factor / pairs[pair]
            fixed = f", with 1 {pair[0]} fixed at {pairs[pair]:g} {pair[1]} on all dates"
        return cls(factor, f"from {old.name} to {new.name} (times {factor:.6g}{fixed})")
