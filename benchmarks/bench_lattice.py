"""The lattice beside QuantLib's finite-difference swing engines, in one warm process.

Each side starts from its terms in memory. swingdesk gets a freshly loaded deal every time, so
nothing is reused. QuantLib gets the quickest of the listed grids that reaches the accuracy.
"""

import datetime as dt
from itertools import product

import QuantLib as ql
from measure import REFERENCE, best_time, peak_megabytes

import swingdesk

TODAY = ql.Date(3, 1, 2027)
ql.Settings.instance().evaluationDate = TODAY
NO_INTEREST = ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed())
NO_SHAPE = [(day / 365, 0.0) for day in range(33)]


def swing(strike, days, least, most):
    dates = ql.SwingExercise([TODAY + day for day in range(1, days + 1)])
    return ql.VanillaSwingOption(
        ql.VanillaForwardPayoff(ql.Option.Call, strike), dates, least, most
    )


def black(least, grid):
    rates = ql.YieldTermStructureHandle(NO_INTEREST)
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.4, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(30)), rates, rates, ql.BlackVolTermStructureHandle(volatility)
    )
    option = swing(30, 365, least, 100)
    option.setPricingEngine(ql.FdSimpleBSSwingEngine(process, *grid))
    return option


def spikes(grid):
    calm = ql.ExtendedOrnsteinUhlenbeckProcess(7, 1.4, 0.0, lambda _: 0.0)
    process = ql.ExtOUWithJumpsProcess(calm, 0.0, 200, 4, 2.5)
    option = swing(1, 31, 0, 10)
    option.setPricingEngine(ql.FdSimpleExtOUJumpSwingEngine(process, NO_INTEREST, *grid, NO_SHAPE))
    return option


def ours(name, overrides=None, repeats=200):
    def load():
        return swingdesk.load(REFERENCE / f"{name}.toml", overrides)

    swingdesk.value(load())
    return best_time(lambda deal: swingdesk.value(deal).value, repeats, load)


def compare(name, exact, tolerance, option, grids, repeats, overrides=None):
    """`grids` run from cheap to dear."""
    for grid in grids:
        seconds, value = best_time(lambda built: built.NPV(), 1, lambda grid=grid: option(grid))
        if abs(value / exact - 1) <= tolerance:
            break
    else:
        raise SystemExit(f"{name}: no listed grid of QuantLib reaches {tolerance:g}")
    own_seconds, own_value = ours(name, overrides, repeats=40)
    for _ in range(repeats - 1):  # in turns, since a shared machine's speed drifts
        seconds = min(seconds, best_time(lambda built: built.NPV(), 1, lambda: option(grid))[0])
        own_seconds = min(own_seconds, ours(name, overrides, repeats=40)[0])
    print(
        f"{name}: swingdesk {1e3 * own_seconds:.2f} ms (error {own_value / exact - 1:.0e}), "
        f"QuantLib {1e3 * seconds:,.0f} ms (error {value / exact - 1:.1e}, grid {grid}): "
        f"{seconds / own_seconds:,.0f} times faster"
    )


SWING = {"strike": 30, "volume": {"max": 1}}
OTHER_FORMS = {
    "as rights": {"swing": SWING | {"rights": {"max": 100}}},
    "with a penalty above": {"swing.total": {"max": 100, "penalty_above": 5}},
    "with a penalty below": {"swing.total": {"min": 50, "max": 100, "penalty_below": 3}},
    "in MW on Berlin's clock": {
        "swing": {"strike": 30, "power": {"max": 1}, "total": {"max": 2400}},
        "delivery.timezone": "Europe/Berlin",
    },
}


def other_forms(name):
    """Each is timed in turns with the deal as it is."""
    for form, overrides in OTHER_FORMS.items():
        turns = [(ours(name, repeats=30)[0], ours(name, overrides, 30)[0]) for _ in range(5)]
        plain, seconds = map(min, zip(*turns, strict=True))
        print(f"{name} {form}: {1e3 * seconds:.2f} ms, {seconds / plain:.1f} times as long")


def scaling(name, overrides):
    deal = swingdesk.load(REFERENCE / f"{name}.toml", overrides)
    seconds, _ = ours(name, overrides, repeats=5)
    memory = peak_megabytes(lambda: swingdesk.value(deal))
    periods, total = deal.delivery.periods, deal.swing.total.max
    print(f"  {periods:,} periods, {total:,.0f} rights: {1e3 * seconds:,.1f} ms, {memory:.1f} MB")


if __name__ == "__main__":
    grids = [(steps, nodes) for nodes, steps in product(range(60, 201, 10), (1, 50))]
    compare("black-100-rights", 442.05927, 1e-4, lambda grid: black(0, grid), grids, 15)
    compare("black-50-to-100-rights", 229.70962, 1e-4, lambda grid: black(50, grid), grids, 15)
    other_forms("black-100-rights")
    print("black-100-rights at ten times the periods:")
    longer = {"delivery.end": dt.date(2027, 1, 3) + dt.timedelta(3650)}
    for overrides in ({}, longer, longer | {"swing.total.max": 1000}):
        scaling("black-100-rights", overrides)
    grids = [(62, 50, 25), (124, 100, 50), (124, 100, 100), (248, 100, 100), (248, 200, 100)]
    coarse = {"engine.refinement": 0.3}  # enough for 1e-3
    compare("spikes-31-days", 1.7928, 2e-3, spikes, grids, 1, coarse)
    seconds, value = ours("spikes-31-days", repeats=5)
    print(f"  at the default refinement: {1e3 * seconds:.0f} ms (error {value / 1.7928 - 1:.0e})")
