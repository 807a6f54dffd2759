"""Trade a fast storage or a swing through six-month histories of its own two-factor model.

    PYTHONPATH=tests python scripts/own_histories.py storage|swing HISTORIES

Futures settle on weekdays, and the spot moves on every day. The mean profit is also given as the
value with a curve on every day less the decisions' mean regret, which has far less noise.
"""

import sys

import pandas as pd
from quoted import DELIVERY, FAST, SWING, TWO, histories, model_path, quoted_deal, regret, rehedged

from swingdesk.desk.trading.policies import quick_policy
from swingdesk.engines.driver import Driver

MONTHS = [
    (f"{month}-01", f"{month}-{month.days_in_month}")
    for month in pd.period_range("2027-02", "2027-08", freq="M")
]
CONTRACTS = {"storage": FAST, "swing": SWING | {"strike": 22.5, "total": {"min": 120, "max": 155}}}


def main(contract: str, count: int) -> None:
    keys = {contract: CONTRACTS[contract], "delivery": DELIVERY | {"end": MONTHS[-2][1]}}
    deals = [
        quoted_deal(*histories(seed, TWO, MONTHS, months=MONTHS), TWO, **keys)
        for seed in range(count)
    ]
    policy, rows = quick_policy(deals[0], paths=8000), []
    value = Driver(policy, 1).step(policy.process.start(1)).move.worth[0]
    for seed, deal in enumerate(deals):
        days, path = rehedged(deal).days, model_path(seed, TWO, MONTHS)[1]
        figures = {
            "value_with_daily_curves": value,
            "first_mark": days["profit"].iloc[0],
            "hedged": days["profit"].iloc[-1],
            "by_regret": value - regret(policy, path, days["volume"]),
            "unhedged": days["cash"].iloc[-1],
            "breaches_in_per_cent": 100 * days["breach"].sum() / days["value_at_risk"].count(),
        }
        rows.append(figures)
    print(pd.DataFrame(rows).agg(["mean", "sem", "std"]).round(2).T)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in CONTRACTS or not sys.argv[2].isdecimal():
        sys.exit(__doc__)
    main(sys.argv[1], int(sys.argv[2]))
