"""Trade a storage and a take-or-pay swing through the Henry Hub years 2011 to 2018.

    python scripts/real_years.py FOLDER storage|swing|explain|volatility

FOLDER holds the NYMEX curves, their expiries and the EIA's daily spot prices. `explain` measures
what is left unexplained of the storage's move over three days of each delivery. `volatility`
values the swing at the volatility that came true.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import swingdesk
from swingdesk.desk.position import policy_of
from swingdesk.desk.trading.causes import Revaluation
from swingdesk.desk.trading.years import in_year

YEARS = range(2011, 2019)
DAYS_INTO_DELIVERY = (70, 195, 290)  # in June, October and January


def storage(folder: Path) -> swingdesk.Deal:
    curves = {"file": "nymex_gas_curves_2007_2019.csv", "expiries": "nymex_gas_expiries.csv"}
    return swingdesk.Deal(
        valuation_date="2016-03-15",
        delivery={
            "start": "2016-04-01",
            "end": "2017-03-31",
            "period": "day",
            "timezone": "America/Chicago",
        },
        storage={
            "capacity": 1_000_000,
            "injection": {"rate": 10_000, "cost": 0.02},
            "withdrawal": {"rate": 20_000, "cost": 0.01},
        },
        market={
            "quote_history": {key: str(folder / name) for key, name in curves.items()},
            "history": str(folder / "eia_henry_hub_daily.xls"),
        },
    )


def as_swing(deal: swingdesk.Deal) -> swingdesk.Deal:
    """Struck at the mean of its curve."""
    strike = round(float(deal._curve.prices.mean()), 2)
    total = {"min": 2_500_000, "max": 3_200_000}
    return deal.replace(
        storage=None, swing={"strike": strike, "volume": {"max": 10_000}, "total": total}
    )


def traded(deal: swingdesk.Deal) -> pd.DataFrame:
    years = swingdesk.backtest_years(deal, [deal.valuation_date.year]).years
    return years.assign(value_less_hedged=years["value"] - years["hedged"])


def overnight(deal: swingdesk.Deal) -> pd.DataFrame:
    """The sizes of the causes on some days in delivery, after the intrinsic schedule so far."""
    days, rows = deal.market.quote_history.days, []
    schedule = pd.Series(policy_of(deal).intrinsic[1], deal.delivery.index)
    for elapsed in DAYS_INTO_DELIVERY:
        mornings = days[days >= np.datetime64(deal.delivery.start) + elapsed][:2]
        old, new = (
            deal.replace(valuation_date=day, taken=schedule[schedule.index < day].sum())
            for day in mornings
        )
        found = swingdesk.explain(old, new)
        rows.append(found.deals.assign(change=found.change).set_axis(mornings[:1]))
    return pd.concat(rows).abs()


def in_hindsight(deal: swingdesk.Deal) -> pd.DataFrame:
    """The value, had the slow factors had the volatility that the futures went on to have."""
    history, model, today = deal.market.quote_history, deal._fit.model, deal.valuation_date
    realised = modelled = 0.0
    for product, prices in zip(history.products, history.prices.T, strict=True):
        if deal.delivery.start < product.start <= deal.delivery.end:
            own = (history.days >= np.datetime64(today)) & np.isfinite(prices)
            realised += np.sum(np.diff(np.log(prices[own])) ** 2)
            modelled += model.futures_covariance([product], today, history.days[own][-1].item())
    ratio = float(np.sqrt(realised / modelled).item())
    factors = [f.replace(volatility=f.volatility * ratio**f.is_slow) for f in model.factors]
    deals = {"value": deal, "in_hindsight": deal.replace(model=model.with_factors(factors))}
    values = {name: Revaluation(each, 0).value for name, each in deals.items()}
    return pd.DataFrame(values | {"realised_in_per_cent": 100 * ratio}, [today])


JOBS = {
    "storage": traded,
    "swing": lambda deal: traded(as_swing(deal)),
    "explain": overnight,
    "volatility": lambda deal: in_hindsight(as_swing(deal)),
}


def main(folder: Path, job: str) -> None:
    base, rows = storage(folder), []
    for year in YEARS:
        rows.append(JOBS[job](in_year(base, year)))
        print(rows[-1].round().to_csv(header=len(rows) == 1), end="", flush=True)
    print(pd.concat(rows).agg(["mean", "sem"]).round(1).T)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[2] not in JOBS:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])
