"""Write the made-up hourly and quarter-hourly history of the `battery` example.

    python scripts/make_battery_example.py

The hours come from the toy power system of the `swing` example. Quarter-hours ramp towards the
neighbouring hours, with some noise. Nothing in it is market data.
"""

import numpy as np
import pandas as pd
from make_swing_example import FOLDER, HISTORY, spot_prices

QUARTERS_FROM = "2026-10-01"

if __name__ == "__main__":
    rng, span = np.random.default_rng(15), HISTORY.replace(start="2025-11-01", end="2026-12-15")
    hours = pd.Series(spot_prices(span, rng), span.starts)
    steps = np.outer(np.gradient(hours), [-0.6, -0.2, 0.2, 0.6])
    noise = 2.5 * rng.standard_t(5, steps.shape)
    parts = hours.to_numpy()[:, None] + steps + noise - noise.mean(axis=1, keepdims=True)
    quarters = pd.Series(parts.ravel(), span.replace(period="15min").starts)
    tables = {
        "hours": hours[hours.index < QUARTERS_FROM],
        "quarter-hours": quarters[QUARTERS_FROM:],
    }
    for name, prices in tables.items():
        times = [time.isoformat(timespec="minutes") for time in prices.index]
        table = pd.DataFrame({"time": times, "price": prices.to_numpy().round(2) + 0.0})
        path = FOLDER.with_name("battery") / f"made-up-{name}.csv"
        table.to_csv(path, index=False, float_format="%.2f", lineterminator="\n")
