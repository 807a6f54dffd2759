import pytest

from swingdesk.desk.book import release

BASE = """
format = 1
valuation_date = 2026-12-18
currency = "EUR"
[delivery]
start = 2027-01-01
end = 2027-01-20
period = "day"
timezone = "Europe/Berlin"
[swing]
strike = 30
volume = { max = 10 }
total = { max = 80 }
[market]
quotes = "quotes.csv"
[model]
kind = "one-factor"
distribution = "lognormal"
mean_reversion = 10
volatility = 0.8
"""


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    """Also pins the release, so that editing the source does not upset a running test."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(release, "source_digest", lambda: "test")


@pytest.fixture
def base(tmp_path):
    (tmp_path / "market").mkdir()
    (tmp_path / "market/quotes.csv").write_text("product,price\nJan-27,31\nFeb-27,29\nMar-27,27\n")
    (tmp_path / "market/base.toml").write_text(BASE)
    return tmp_path / "market/base.toml"


@pytest.fixture
def table(tmp_path):
    def written(*lines):
        (tmp_path / "book.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "book.csv"

    return written
