"""Under the fitted default model: an agreement with both banks, and a month-ahead swing."""

from bench_bounds import HERE, show

if __name__ == "__main__":
    for years in (5, 10):
        end = f"delivery.end={2025 + years}-09-30"
        show(f"agreement, {years} years", HERE / "agreement.toml", "--set", end)
    show("month-ahead swing, 2 years", HERE / "month-ahead.toml")
