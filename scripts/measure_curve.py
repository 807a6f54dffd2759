"""How well history's shape predicts a later year, and how long a curve takes to build.

    python scripts/measure_curve.py YEAR FILE...

The files are SMARD exports of hourly day-ahead prices that cover YEAR and the time before it.
The quotes are the year's own base and peak means, so only the shape is put to the test.
"""

import sys
import time

import numpy as np

from swingdesk import Delivery, Market
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.products import products_over

ZONE = "Europe/Berlin"


def main(year: str, *files: str) -> None:
    delivery = Delivery(start=f"{year}-01-01", end=f"{year}-12-31", period="hour", timezone=ZONE)
    entries = [
        {"file": file, "column": "Deutschland/Luxemburg", "timezone": ZONE} for file in files
    ]
    history = Market(history=entries).history
    actual = by_period(history, delivery, "history")

    def within_day(prices: np.ndarray) -> np.ndarray:
        means = np.bincount(delivery.day_of, prices) / np.bincount(delivery.day_of)
        return prices - means[delivery.day_of]

    print("quotes   history  RMS error  within the day  actual/predicted swing  CPU seconds")
    for tenor in ("month", "quarter", "year"):
        products = [p for load in ("base", "peak") for p in products_over(delivery, tenor, load)]
        quotes = {str(p): np.average(actual, weights=p.hours(delivery)) for p in products}
        for used, past in (("no", None), ("yes", history)):
            started = time.process_time()
            curve = Market(quotes=quotes, history=past).forward_curve(delivery, delivery.start)
            seconds = time.process_time() - started
            errors, shape = curve.prices - actual, within_day(curve.prices)
            whole, hourly = (np.sqrt(np.mean(e**2)) for e in (errors, within_day(errors)))
            slope = shape @ within_day(actual) / (shape @ shape)
            print(f"{tenor:9}{used:7}{whole:11.1f}{hourly:16.1f}{slope:24.2f}{seconds:13.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
