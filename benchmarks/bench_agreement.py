"""A daily agreement with both banks under the fitted default model, for five years and for ten."""

from bench_bounds import HERE, show

if __name__ == "__main__":
    for years in (5, 10):
        end = f"delivery.end={2025 + years}-09-30"
        show(f"agreement, {years} years", HERE / "agreement.toml", "--set", end)
