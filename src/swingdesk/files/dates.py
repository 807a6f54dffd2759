"""Dates as people write them."""

import datetime as dt
import re
import unicodedata
from functools import lru_cache

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# English, German, French, Italian, Spanish, Dutch and Nordic. Any three letters or more of a
# name stand for it, if they fit one month only.
_MONTHS = (
    "january januar janner janvier gennaio enero januari",
    "february februar fevrier febbraio febrero februari",
    "march marz maerz mrz mars marzo maart mrt marts",
    "april avril aprile abril",
    "may mai maggio mayo mei maj",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august aout agosto augustus augusti",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember decembre dicembre diciembre desember",
)
_NAME = r"[^\W\d_]{3,10}"
_YEAR = r"(?:\d{4}|\d\d(?![\d:]))"
DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +(?=\d{1,4}[-/. ]+\w+[-/. ]|[^\W\d_]))??"  # a weekday
    r"(\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}"
    r"|(?:19|2[01])\d\d[01]\d[0-3]\d"
    rf"|\d\d?(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/., ]{{0,3}}{_YEAR}"
    rf"|{_NAME}[-/. ]{{1,2}}\d\d?(?:st|nd|rd|th)?[-/, ]{{1,2}}{_YEAR}"
    rf"|\d{{4}}[-/ ]{_NAME}[-/ ]\d\d?)"
)
_MONTH = re.compile(
    rf"(\d{{4}})[-/.M](\d\d?)|(\d\d?)[-/.](\d{{4}})|({_NAME})[-/. ']{{0,2}}({_YEAR})"
)


def _month_number(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    fits = [n for n, names in enumerate(_MONTHS, start=1) if f" {plain}" in f" {names}"]
    return fits[0] if len(fits) == 1 and len(plain) >= 3 else 0


def _date(year: str, month: str | int, day: str | int) -> dt.date | None:
    if len(year) not in (2, 4):
        return None
    full = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        return dt.date(full, int(month), int(day)) if 1700 <= full < 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def readings(text: str) -> dict[str, dt.date]:
    """What a date means under each order in which it is one. `text` is a match of `DATE`."""
    parts = re.findall(r"\d+", text)
    if name := re.search(_NAME, re.sub(r"(?<=\d)(?:st|nd|rd|th)", "", text)):
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        only = _date(year, _month_number(name[0]), day)
    elif len(parts) == 1:
        only = _date(text[:4], text[4:6], text[6:])
    elif len(parts[0]) == 4:
        only = _date(*parts)
    else:
        a, b, c = parts
        found = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
        return {order: date for order, date in found.items() if date}
    return dict.fromkeys(ORDERS, only) if only else {}


def starts_with_date(cell: str) -> bool:
    found = DATE.match(cell)
    return found is not None and bool(readings(found[1]))


def month_of(cell: str) -> dt.date | None:
    """The first day of a month written as 2027-01, 01/2027 or Jan-27."""
    found = _MONTH.fullmatch(cell)
    if not found:
        return None
    month = found[2] or found[3] or _month_number(found[5])
    return _date(found[1] or found[4] or found[6], month, 1)


def dates_within(text: str) -> list[str]:
    """The dates in a title or a file name."""
    starts = (found.start() for found in re.finditer(r"(?<![\d./])\d|\b[^\W\d_]", text[:500]))
    matches = (DATE.match(text, start) for start in starts)
    return list(dict.fromkeys(found[1] for found in matches if found and readings(found[1])))
