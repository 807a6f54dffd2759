"""What a result rests on: the terms, the model and the provenance."""

from collections.abc import Iterator

import pandas as pd

from swingdesk.base.terms import Terms
from swingdesk.contracts.swing.indexation import Component, Index
from swingdesk.delivery.alignment import is_daily
from swingdesk.desk.deal import Deal
from swingdesk.desk.provenance import Provenance, described, files_in
from swingdesk.market.quotes import QuoteSet
from swingdesk.models.listing import is_repeated
from swingdesk.reports.figures import significant
from swingdesk.reports.page import Fact, Facts, Page

_MOST_FIGURES = 20  # the hourly model has hundreds, which `fit` lists
_MOST_ROWS = 12
_SAID_ELSEWHERE = ("format", "name", "model")


def assumptions(page: Page) -> Iterator[Facts]:
    for place, deal in enumerate(page.deals, start=1):
        title = "Terms" if len(page.deals) == 1 else f"Terms of deal {place}"
        yield Facts(title, [f for f in _terms(deal) if f.name.split(".")[0] not in _SAID_ELSEWHERE])
    if page.model is not None:
        yield page.model


def _terms(terms: Terms, place: str = "") -> Iterator[Fact]:
    """By the keys of the deal file, with the defaults in force."""
    # An index with a basket has no weight or volatility of its own.
    unused = Component.model_fields if isinstance(terms, Index) and terms.basket else ()
    for key in (key for key in type(terms).model_fields if key not in unused):
        given = getattr(terms, key)
        if isinstance(given, Terms):
            yield from _terms(given, f"{place}{key}.")
        elif isinstance(given, tuple) and given and all(isinstance(x, Terms) for x in given):
            for count, each in enumerate(given, start=1):
                yield from _terms(each, f"{place}{key}[{count}].")
        elif rows := _few_rows(given):
            text = "; ".join(f"{name}: {number:,.15g}" for name, number in rows)
            yield Fact(place + key, text, remark=", ".join(file.name for file in files_in(given)))
        elif isinstance(given, float):
            yield Fact(place + key, f"{given:,.15g}")
        elif given is not None and (text := described(given)) != "[]":
            yield Fact(place + key, text)


def _few_rows(given: object) -> list[tuple[str, float]]:
    """The rows of a table or the quotes, if they are few enough to be listed."""
    if isinstance(given, pd.Series) and len(given) <= _MOST_ROWS:
        times = given.index.strftime("%Y-%m-%d" if is_daily(given) else "%Y-%m-%d %H:%M")  # type: ignore[attr-defined]
        return list(zip(times, given.tolist(), strict=True))
    if isinstance(given, QuoteSet) and len(given.quotes) <= _MOST_ROWS:
        return [(str(quote.product), quote.price) for quote in given.quotes]
    return []


def model_facts(deal: Deal) -> Facts:
    model, errors = deal._fit.model, deal._fit.standard_errors
    named = [word for word in model.parameters().values() if isinstance(word, str)]
    figures = [(name, x) for name, x in model.figures().items() if not is_repeated(name)]
    facts = [Fact("Kind", ", ".join(named))]
    for name, figure in figures if len(figures) <= _MOST_FIGURES else figures[:2]:
        if name in errors:
            facts.append(Fact(name, significant(figure, 6, float(errors[name])), remark="fitted"))
        else:
            facts.append(Fact(name, f"{figure:.6g}"))
    if len(figures) > _MOST_FIGURES:
        facts.append(Fact("", f"and {len(figures) - 2} more, which the command fit lists"))
    return Facts("Model, with parameters per year", facts)


def provenance_facts(record: Provenance) -> Facts:
    facts = [Fact("Version", f"swingdesk {record.version}")]
    if record.seed is not None:
        facts.append(Fact("Seed", described(record.seed)))
    facts += [Fact(f"Override of {key}", text) for key, text in record.overrides.items()]
    facts += [Fact(f"SHA-256 of {name}", sha) for name, sha in record.inputs.items()]
    return Facts("Provenance", [*facts, Fact("Fingerprint of terms and data", record.fingerprint)])
