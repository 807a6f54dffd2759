"""A small deal in files, and readers for what the reports write."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

from python_calamine import CalamineWorkbook

DEAL = """
format = 1
name = "Ten days"
currency = "EUR"
valuation_date = 2027-01-03
delivery = { start = 2027-01-27, end = 2027-02-05, period = "day", timezone = "Europe/Berlin" }
swing = { strike = 20, volume = { max = 6 }, total = { min = 20, max = 42 } }
market = { curve = "curve.csv" }
model = { kind = "one-factor", distribution = "lognormal", mean_reversion = 4, volatility = 0.7 }
engine = { paths = 128, upper_paths = 16 }
seller = { alpha = 0.25, tick = 0.1 }
bid = { samples = 300, fresh_samples = 100, stages = 2, profiles = 2 }
risk = { alpha = 0.2, paths = 200 }
"""


def write_prices(name, level):
    days = [f"2027-01-{day}" for day in range(27, 32)] + [f"2027-02-0{day}" for day in range(1, 6)]
    rows = (f"{day},{level + at % 3 - 1}\n" for at, day in enumerate(days))
    Path(name).write_text("time,price\n" + "".join(rows))


def sheets(path):
    book = CalamineWorkbook.from_path(str(path))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def rows(path, delimiter=","):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream, delimiter=delimiter))


class Document(HTMLParser):
    """Its `tags` with their attributes, its visible `text`, and its `charts` by title."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.text, self.charts = [], "", {}
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.append((tag, found))
        if "data-plot" in found:
            self.charts[found["aria-label"]] = json.loads(found["data-plot"])

    def handle_data(self, data):
        if self.cdata_elem not in ("script", "style"):
            self.text += data


def document(path):
    return Document(Path(path).read_text(encoding="utf-8"))
