"""Write the made-up hourly forward curve of the `bid` example.

python scripts/make_bid_example.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "src" / "swingdesk" / "examples" / "bid"


def main() -> None:
    times = pd.date_range("2027-07-01", periods=2208, freq="h", tz="Europe/Berlin", name="time")
    clock, days = times.hour.to_numpy() + 0.5, np.arange(len(times)) / 24

    def bump(hour: float, width: float) -> np.ndarray:
        return np.exp(-(((clock - hour) / width) ** 2) / 2)

    work = np.array([1, 1, 1, 1, 0.93, 0.45, 0.25])[times.day_of_week]
    shape = 19 + work * (27 * bump(11.5, 3) + 15 * bump(19, 2.2)) - 5 * bump(4, 2) + 3 * work
    season = 1 + 0.0012 * (days - 46) - 0.06 * np.exp(-(((days - 38) / 12) ** 2))
    curve = pd.Series(shape * season, times.map(lambda t: t.isoformat(timespec="minutes")))
    curve.round(2).rename("price").to_csv(FOLDER / "made-up-curve.csv")


if __name__ == "__main__":
    main()
