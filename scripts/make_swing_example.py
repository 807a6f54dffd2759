"""Write the made-up history and quotes of the `swing` example.

    python scripts/make_swing_example.py [FOLDER]

Prices come from a toy power system: demand less wind and solar output, on a supply curve whose
height follows a fuel price. Nothing in it is market data.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import is_holiday, weekday
from swingdesk.delivery.names import parse_product

SEED = 2027
FOLDER = Path(__file__).parents[1] / "src" / "swingdesk" / "examples" / "swing"
HISTORY = Delivery(start="2024-12-01", end="2026-12-17", period="hour", timezone="Europe/Berlin")
FORWARD = HISTORY.replace(start=dt.date(2027, 1, 1), end=dt.date(2027, 12, 31))
PRODUCTS = ("Jan-27", "Feb-27", "Mar-27", "Q1-27", "Q2-27", "Q3-27", "Q4-27", "Cal-27")


def persistent(rng: np.random.Generator, hours: int, days: float) -> np.ndarray:
    """A standard normal series by hour that forgets its past over about `days`."""
    keep = np.exp(-1 / (24 * days))
    shocks = rng.standard_normal(hours) * np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], shocks, zi=[keep * rng.standard_normal()])[0]


def spot_prices(delivery: Delivery, rng: np.random.Generator) -> np.ndarray:
    """EUR/MWh by hour. Powers are in GW."""
    count, times = delivery.periods, delivery.starts
    clock = times.hour.to_numpy() + 0.5
    year = 2 * np.pi * times.day_of_year.to_numpy() / 365.25
    winter = np.cos(year - 0.3)

    def bump(hour: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((clock - hour) / width) ** 2)

    rest = is_holiday(delivery.dates, "DE") | (weekday(delivery.dates) == 6)
    activity = np.where(rest, 0.35, np.where(weekday(delivery.dates) == 5, 0.55, 1.0))
    daytime = 11 * bump(8.5, 2.0) + 14 * bump(13, 3.2) + 14 * bump(19.3, 2.3)
    demand = 40 + 4.5 * winter + activity * (5 + daytime) + 1.8 * persistent(rng, count, 6)

    # The sine of the sun's height at 51° north, where solar noon is about 11:20 UTC.
    latitude, tilt = np.radians(51), np.radians(-23.4) * np.cos(year + 0.17)
    angle = 2 * np.pi * (times.tz_convert("UTC").hour.to_numpy() + 0.5 - 11.33) / 24
    sun = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * np.cos(angle)
    clear = 1 / (1 + np.exp(-0.9 + 0.6 * winter - 0.9 * persistent(rng, count, 2)))
    solar = 56 * np.maximum(sun, 0) ** 1.15 * clear
    wind = 52 / (1 + np.exp(1.0 - 0.45 * winter - 0.85 * persistent(rng, count, 2)))

    supply = {-25: -90, -10: -14, 0: -1, 5: 3, 14: 58, 28: 92, 42: 118, 52: 160, 60: 270, 70: 600}
    price = np.interp(demand - solar - wind, list(supply), list(supply.values()))
    fuel = np.exp(0.09 * persistent(rng, count, 90))
    noise = (1 + 0.04 * np.abs(price)) * persistent(rng, count, 0.15)
    return np.where(price > 0, price * fuel, price) + noise


def quotes(rng: np.random.Generator) -> pd.DataFrame:
    """Means over many years of weather, rounded to cents as an exchange would."""
    expected = np.mean([spot_prices(FORWARD, rng) for _ in range(40)], axis=0)
    products = [parse_product(f"{name} {load}") for name in PRODUCTS for load in ("base", "peak")]
    rows = [(p.name, p.profile, np.average(expected, weights=p.hours(FORWARD))) for p in products]
    return pd.DataFrame(rows, columns=["product", "profile", "price"])


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    times = [time.isoformat(timespec="minutes") for time in HISTORY.starts]
    history = pd.DataFrame({"time": times, "price": spot_prices(HISTORY, rng).round(2) + 0.0})
    for name, table in (("made-up-history.csv", history), ("made-up-quotes.csv", quotes(rng))):
        table.to_csv(folder / name, index=False, float_format="%.2f", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
