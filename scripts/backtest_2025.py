"""For docs/validation/backtest.md: an hourly swing, a plant and a battery on German prices of 2025.

    python scripts/backtest_2025.py SMARD-2023-2024.csv SMARD-2025.csv

No forward quotes of December 2024 are at hand. A flat Cal-25 base quote at the mean spot price of
2024 stands in for them, and is shaped by the history. Nothing from 2025 enters curve or model.
"""

import sys

import pandas as pd

import swingdesk

YEAR = {"start": "2025-01-01", "end": "2025-12-31", "period": "hour", "timezone": "Europe/Berlin"}
PLANT = {
    "power": {"min": 240, "max": 530},
    "min_up_hours": 12,
    "min_down_hours": 8,
    "start_cost": 3000,
    "variable_cost": 90,
}
SWING = {"strike": 90, "power": {"max": 20}, "total": {"min": 60_000, "max": 90_000}}
BATTERY = {"power": 10, "energy": 20, "efficiency": 0.88, "cycles": {"daily": 2, "annual": 500}}
CONTRACTS = {
    "Swing: 20 MW at 90, 60 to 90 GWh": {"swing": SWING},
    "Plant: 240 to 530 MW at 90": {"plant": PLANT},
    "Battery: 10 MW, 20 MWh, 500 cycles": {"battery": BATTERY},
}

if __name__ == "__main__":
    options = {"column": "Deutschland/Luxemburg", "timezone": YEAR["timezone"]}
    history = pd.concat([swingdesk.prices(file, **options).series for file in sys.argv[1:]])
    quote = history.loc["2024"].mean()
    print(f"Cal-25 stand-in: {quote:.2f}; real mean of 2025: {history.loc['2025'].mean():.2f}\n")
    print("| Contract | Value | Static | Realised | Hindsight | Realised, of hindsight |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, contract in CONTRACTS.items():
        market = {"quotes": {"Cal-25": quote}, "history": history}
        deal = swingdesk.Deal(valuation_date="2024-12-31", delivery=YEAR, market=market, **contract)
        result = swingdesk.backtest(deal)
        figures = (swingdesk.value(deal).value, result.static, result.realised, result.hindsight)
        cells = " | ".join(f"{figure / 1e3:,.0f}" for figure in figures)
        print(f"| {name} | {cells} | {result.realised / result.hindsight:.1%} |", flush=True)
