"""The regression engine beside a plain NumPy Longstaff–Schwartz, to the same standard error.

Both fit on one set of paths and value on another. A pilot run tells each how many valuing
paths it needs; the timed run includes the fit.
"""

import numpy as np
from measure import best_time

import swingdesk

DAYS, RIGHTS, PRICE, REVERSION, VOLATILITY = 90, 30, 30.0, 40.0, 1.5
TARGET = 5e-4  # the standard error, as a share of the value


def deal(**engine):
    return swingdesk.Deal(
        valuation_date="2026-12-31",
        delivery={"start": "2027-01-01", "end": "2027-03-31", "period": "day", "timezone": "UTC"},
        swing={"strike": PRICE, "volume": {"max": 1}, "total": {"max": RIGHTS}},
        market={"curve": PRICE},
        model=swingdesk.OneFactor(
            distribution="lognormal", mean_reversion=REVERSION, volatility=VOLATILITY
        ),
        engine=engine,
    )


def relative_prices(paths, rng):
    """Spot over forward, a day at a time."""
    decay = np.exp(-REVERSION / 365)
    settled, x = VOLATILITY**2 / (2 * REVERSION), np.zeros(paths)
    for day in range(1, DAYS + 1):
        x = decay * x + np.sqrt(settled * (1 - decay**2)) * rng.standard_normal(paths)
        yield np.exp(x - settled * (1 - decay ** (2 * day)) / 2)


def longstaff_schwartz(paths, fitting_paths=10_000):
    """A cubic in the price, regressed on realised cash for every number of rights left."""
    rng = np.random.default_rng(0)
    cash, costs = np.zeros((fitting_paths, RIGHTS + 1)), []
    for spot in reversed(list(relative_prices(fitting_paths, rng))):
        basis, gain = np.vander(spot, 4), PRICE * (spot[:, None] - 1)
        costs.append(np.linalg.solve(basis.T @ basis, basis.T @ np.diff(cash)))
        take = gain > np.maximum(basis @ costs[-1], 0)
        cash[:, 1:] = np.where(take, gain + cash[:, :-1], cash[:, 1:])
    left, earned = np.full(paths, RIGHTS), np.zeros(paths)
    for spot, cost in zip(relative_prices(paths, rng), reversed(costs), strict=True):
        gain = PRICE * (spot - 1)
        take = (left > 0) & (gain > np.maximum(np.polyval(cost[:, left - 1], spot), 0))
        earned += gain * take
        left -= take
    return earned.mean(), earned.std() / paths**0.5


def regression(paths):
    settings = {"kind": "lsmc", "fitting_paths": 400, "upper_paths": 16, "branches": 16}
    result = swingdesk.value(deal(paths=max(paths, 16), **settings))
    return result.value, result.standard_error


if __name__ == "__main__":
    exact, times = swingdesk.value(deal()).value, []
    for name, method, pilot, repeats in (
        ("swingdesk", regression, 1000, 5),
        ("NumPy", longstaff_schwartz, 50_000, 1),
    ):
        paths = round(pilot * (method(pilot)[1] / (TARGET * exact)) ** 2)
        seconds, (value, error) = best_time(lambda _, m=method, n=paths: m(n), repeats)
        times.append(seconds)
        print(
            f"{name}: {seconds:.2f} s on {paths:,} paths, standard error {error / exact:.3%}, "
            f"{value / exact - 1:+.3%} from the lattice"
        )
    print(f"regression to a standard error of {TARGET:.2%}: {times[1] / times[0]:.0f} times faster")
