"""How often the bounds hold the exact value, over 200 seeds, with sample sizes left to the pilot.

The exact values are those of a lattice at four times its density, which is right to about 1e-6.
"""

import warnings

import swingdesk

SEEDS = 200
DELIVERY = {"start": "2027-01-10", "end": "2027-01-17", "period": "day", "timezone": "UTC"}
TWO_FACTORS = [{"mean_reversion": 90, "volatility": 1.5}, {"mean_reversion": 2, "volatility": 0.5}]
DEALS = {
    "a swing under two factors": {
        "swing": {"strike": 31, "volume": {"max": 1}, "total": {"min": 2, "max": 5}},
        "model": {"kind": "multi-factor", "distribution": "lognormal", "factors": TWO_FACTORS}
        | {"correlation": 0.2},
    },
    "a storage under one factor": {
        "storage": {"capacity": 3, "injection": {"rate": 1}, "withdrawal": {"rate": 2}},
        "model": {"kind": "one-factor", "distribution": "normal"}
        | {"mean_reversion": 150, "volatility": 60},
    },
}


def valued(terms, **engine):
    market = {"valuation_date": "2027-01-03", "market": {"curve": 30}}
    return swingdesk.value(swingdesk.Deal(delivery=DELIVERY, engine=engine, **market, **terms))


if __name__ == "__main__":
    warnings.simplefilter("ignore", swingdesk.InputWarning)
    for name, terms in DEALS.items():
        exact = valued(terms, kind="lattice", refinement=4).value
        for confidence in (0.99, 0.9):
            engine = {"kind": "lsmc", "accuracy": 0.01, "confidence": confidence}
            found = [valued(terms, seed=seed, **engine).bounds for seed in range(SEEDS)]
            held = sum(each.lower <= exact <= each.upper for each in found)
            narrow = sum(each.upper - each.lower <= 0.01 * exact for each in found)
            print(
                f"{name}: {confidence:.0%} bounds held {exact:.5f} for {held} of {SEEDS} seeds, "
                f"and were within the 1% asked for {narrow}"
            )
