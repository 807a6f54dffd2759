"""Under the fitted default model: an agreement with both banks, and a month-ahead swing."""

from bench_bounds import HERE, show

VARIANTS = {
    "5 years": [],
    "10 years": ["delivery.end=2035-09-30"],
    "5 years, at least half a day's quantity": ["swing.volume.min=500"],
    "5 years, monthly limits": ["swing.monthly={ min = 12_000, max = 30_000 }"],
}

if __name__ == "__main__":
    for name, changes in VARIANTS.items():
        flags = (word for change in changes for word in ("--set", change))
        show(f"agreement, {name}", HERE / "agreement.toml", *flags)
    show("month-ahead swing, 2 years", HERE / "month-ahead.toml")
