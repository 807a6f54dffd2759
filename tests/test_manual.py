"""The manual's examples run, its deal files load, and its links lead somewhere.

A page's examples run in order, in a folder of their own that holds the files of a made-up user.
"""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import swingdesk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMANDS = ("sh", "console")
NOT_RUN = re.compile(r"(\w+=\S+ )*(make |pip |python scripts/|swingdesk book .*--scheduler )")
"""These install, measure for minutes, or need a cluster."""

ENGINE = "engine = { paths = 64, upper_paths = 16, fitting_paths = 200, refinement = 0.3 }\n"
SHRUNK = {
    "swing": {"deal.toml": {"2027-12-31": "2027-01-04", "60000": "600", "90000": "900"}},
    "agreement": {"deal.toml": {"end = 2030-09-30": "end = 2028-09-30", "0.45": "0"}},
    "storage": {"deal.toml": {"2028-03-31": "2027-04-10", "gates =": "# gates ="}},
    "battery": {"deal.toml": {"end = 2026-12-15": "end = 2026-11-18", "total = 45": "total = 4"}},
    "plant": {"deal.toml": {"2027-03-31": "2027-03-02", "150000": "15000"}},
    "bid": {
        "deal.toml": {
            "start = 2027-07-01": "start = 2027-09-01",
            '"hour"': '"day"',
            "ramp =": "# ramp =",
            "52992": "17280",
            '"quarter", "month", "week"': '"month"',
            "stages = 5": "stages = 2",
            "profiles = 6": "profiles = 2",
            "samples = 3000": "samples = 300\nfresh_samples = 300",
        }
    },
    "backtest": {
        name: {
            "end = 2026-03-31": "end = 2025-04-12",
            "# model =": "model =",
            "[trading]": "[trading]\npaths = 64",
        }
        for name in ("deal.toml", "next-morning.toml")
    },
    "power-strike": {"deal.toml": {"tick = 0.01": "tick = 0.25"}},
    "book": {
        "book.csv": {
            "2027-12-31,call,88.5,240,36000,60000": "2027-01-10,call,88.5,240,960,1680",
            "2027-03-31,call,101.25,120,4000,9000": "2027-01-10,call,101.25,120,360,960",
            "2027-04-01,2027-09-30": "2027-01-11,2027-01-20",
            "2027-10-01,2027-12-31,call,97,600,30000": "2027-01-21,2027-01-31,call,97,600,3000",
        },
        "deal.toml": {"end = 2027-12-31": "end = 2027-01-31"},
    },
}
"""By example and file: the text to replace after `init`, so that the examples take moments."""
LAST_ROWS = {"made-up-history.csv": 24 * 40, "made-up-hours.csv": 24 * 60}


def blocks(page, *languages):
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [(language, text) for language, text in found if language in languages]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=page_name)


def shrink(folder, example):
    for name, changes in SHRUNK[example].items():
        text = (folder / name).read_text(encoding="utf-8")
        for old, new in changes.items():
            assert old in text, f"the example {example} no longer has {old}"
            text = text.replace(old, new)
        (folder / name).write_text(text, encoding="utf-8")
    deal = folder / "deal.toml"
    terms = deal.read_text(encoding="utf-8").partition("[engine]")[0]
    deal.write_text(ENGINE + terms, encoding="utf-8")
    for name, kept in LAST_ROWS.items():
        if (history := folder / name).exists():
            header, *rows = history.read_text().splitlines(keepends=True)
            history.write_text("".join([header, *rows[-kept:]]))


def series(name, start, end, step, level, column="price"):
    times = pd.date_range(start, end, freq=step, name="time")
    noise = np.random.default_rng(0).normal(size=len(times))
    pd.DataFrame({column: (level + noise).round(2)}, times).to_csv(name)


def small_deal(name, contract):
    Path(name).write_text(f"""
        format = 1
        valuation_date = 2026-12-18
        delivery = {{ start = 2027-01-04, end = 2027-01-05, period = "hour", timezone = "CET" }}
        market.curve = 90
        model = {{ kind = "one-factor", distribution = "normal", {ONE_FACTOR} }}
        {ENGINE}
        {contract}
    """)


def workbook(name):
    with xlsxwriter.Workbook(name) as book:
        sheet = book.add_worksheet()
        rows = [("Date", "Node", "LMP"), ("1/2/2026", "HB_NORTH", 31), ("1/3/2026", "HB_NORTH", 29)]
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)


ONE_FACTOR = "mean_reversion = 50, volatility = 200"
STORAGE = "storage = { capacity = 100, injection.rate = 120, withdrawal.rate = 240 }"
USERS_FILES = {
    "auction.csv": lambda name: series(name, "2027-01-01", "2027-01-01 23:00", "h", 95),
    "spot.csv": lambda name: series(name, "2027-01-01", "2027-01-04 23:00", "h", 95),
    "export.csv": lambda name: series(name, "2026-01-01", "2026-01-03", "h", 95, "Germany"),
    "brent.csv": lambda name: series(name, "2026-06-01", "2026-12-17", "D", 80),
    "brent-forwards.csv": lambda name: series(name, "2026-12-01", "2027-12-01", "MS", 80),
    "weather.txt": lambda name: series(name, "2026-06-01", "2026-12-17", "D", 10, "TMK"),
    "curves.csv": lambda name: Path(name).write_text("date,NG01,NG02\n2026-12-18,3.1,3.2\n"),
    "expiries.csv": lambda name: Path(name).write_text("product,expiry\nJan-27,2026-12-29\n"),
    "lmp.xlsx": workbook,
    "plant.toml": lambda name: small_deal(name, "plant = { power.max = 5, variable_cost = 90 }"),
    "storage.toml": lambda name: small_deal(name, STORAGE),
    "retail-swing.toml": lambda name: small_deal(name, "swing = { strike = 90, power.max = 5 }"),
}


def supply_files(example):
    for name in set(re.findall(r"[\w.-]+", example)) & set(USERS_FILES):
        USERS_FILES[name](name)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.filterwarnings("ignore::swingdesk.InputWarning")  # of the short history and few paths
@pages_with(*COMMANDS, "python")
def test_the_examples_run(page, run, inline):
    def command(line):
        program, *words = shlex.split(line, comments=True)
        assert program == "swingdesk", f"no rule runs or skips: {line}"
        outcome = run(*words)
        assert outcome.status == 0, f"{line}\n{outcome.err}"
        if "--json" in words:
            assert outcome.json
        for flag in {"--out", "--report", "--program"} & set(words):
            assert Path(words[words.index(flag) + 1]).stat().st_size
        if words[0] == "init":
            folder = words[1] if words[1:] and not words[1].startswith("-") else "."
            named = words[words.index("--example") + 1] if "--example" in words else "swing"
            shrink(Path(folder), named)

    examples = blocks(page, *COMMANDS, "python")
    if not any(re.search("^swingdesk init", text, re.MULTILINE) for _, text in examples):
        command("swingdesk init")  # the reader comes from the tutorial
    names = {"swingdesk": swingdesk}
    for language, text in examples:
        supply_files(text)
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if line.strip() and not NOT_RUN.match(line):
                command(line)


@pages_with("toml")
def test_the_deal_files_load(page):
    """A whole deal is valued, and a part is laid over the least that a deal needs."""
    Path("frame.toml").write_text("""
        format = 1
        valuation_date = 2026-12-18
        delivery = { start = 2027-01-01, end = 2027-12-31, period = "day", timezone = "CET" }
    """)
    for _, text in blocks(page, "toml"):
        supply_files(text)
        tables = tomllib.loads(text)
        deal = swingdesk.load("frame.toml", tables)
        if "format" in tables:
            result = swingdesk.value(deal)
            assert result.value > result.intrinsic


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_every_example_names_its_language(page):
    """Otherwise it would not be run."""
    known = (*COMMANDS, "python", "toml", "text", "csv", "json")
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    assert [text for language, text in found if language not in known] == []


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_pages_that_code_names_exist():
    named = {
        page
        for folder in ("benchmarks", "scripts", "src", "tests")
        for pattern in ("*.py", "*.toml")
        for file in (ROOT / folder).rglob(pattern)
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))
    }
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_sample_tree_loads():
    Path("tree.csv").write_text(blocks(ROOT / "docs/deal-file.md", "csv")[0][1])
    deal = swingdesk.Deal(
        valuation_date="2026-12-18",
        delivery={"start": "2027-01-01", "end": "2027-01-02", "period": "day", "timezone": "CET"},
        swing={"strike": 20, "volume": {"max": 1}},
        model=swingdesk.Tree(file="tree.csv"),
    )
    assert swingdesk.value(deal).value == pytest.approx(0.25 * (4 + 10))
