"""Value, price and hedge flexible energy contracts.

>>> deal = swingdesk.load("deal.toml")
>>> swingdesk.value(deal).value
"""

from importlib import import_module
from typing import TYPE_CHECKING

from swingdesk.base import display as _display
from swingdesk.base.version import __version__ as __version__

if TYPE_CHECKING:
    from swingdesk.base.errors import InputError as InputError
    from swingdesk.base.errors import InputWarning as InputWarning
    from swingdesk.contracts.battery.terms import Battery as Battery
    from swingdesk.contracts.plant.terms import Plant as Plant
    from swingdesk.contracts.storage.terms import Storage as Storage
    from swingdesk.contracts.swing.terms import Swing as Swing
    from swingdesk.delivery.calendar import Delivery as Delivery
    from swingdesk.desk.bid import bid as bid
    from swingdesk.desk.book.run import book as book
    from swingdesk.desk.curve import curve as curve
    from swingdesk.desk.deal import Deal as Deal
    from swingdesk.desk.deal_file import load as load
    from swingdesk.desk.fit import fit as fit
    from swingdesk.desk.live import backtest as backtest
    from swingdesk.desk.live import nominate as nominate
    from swingdesk.desk.prices import prices as prices
    from swingdesk.desk.risk.measures import risk as risk
    from swingdesk.desk.strike import strike as strike
    from swingdesk.desk.trading.explain import explain as explain
    from swingdesk.desk.trading.years import backtest_years as backtest_years
    from swingdesk.desk.valuation import value as value
    from swingdesk.engines.settings import Engine as Engine
    from swingdesk.hedging.terms import Risk as Risk
    from swingdesk.hedging.trading.terms import Trading as Trading
    from swingdesk.market.market import Market as Market
    from swingdesk.models.hourly.model import Hourly as Hourly
    from swingdesk.models.joint.model import Joint as Joint
    from swingdesk.models.multi_factor import MultiFactor as MultiFactor
    from swingdesk.models.one_factor import OneFactor as OneFactor
    from swingdesk.models.scenarios import Scenarios as Scenarios
    from swingdesk.models.spikes.model import Spikes as Spikes
    from swingdesk.models.tree.model import Tree as Tree
    from swingdesk.pricing.bilevel.seller import Seller as Seller
    from swingdesk.pricing.robust.terms import Bid as Bid
    from swingdesk.reports.saving import save as save

# Imported on first use, so that `swingdesk --help` does not wait for pandas and numba.
_HOMES = {
    "Bid": "pricing.robust.terms",
    "Battery": "contracts.battery.terms",
    "Deal": "desk.deal",
    "Delivery": "delivery.calendar",
    "Engine": "engines.settings",
    "Hourly": "models.hourly.model",
    "InputError": "base.errors",
    "InputWarning": "base.errors",
    "Joint": "models.joint.model",
    "Market": "market.market",
    "MultiFactor": "models.multi_factor",
    "OneFactor": "models.one_factor",
    "Plant": "contracts.plant.terms",
    "Risk": "hedging.terms",
    "Scenarios": "models.scenarios",
    "Seller": "pricing.bilevel.seller",
    "Spikes": "models.spikes.model",
    "Storage": "contracts.storage.terms",
    "Swing": "contracts.swing.terms",
    "Trading": "hedging.trading.terms",
    "Tree": "models.tree.model",
    "backtest": "desk.live",
    "backtest_years": "desk.trading.years",
    "bid": "desk.bid",
    "book": "desk.book.run",
    "curve": "desk.curve",
    "explain": "desk.trading.explain",
    "fit": "desk.fit",
    "load": "desk.deal_file",
    "nominate": "desk.live",
    "prices": "desk.prices",
    "risk": "desk.risk.measures",
    "save": "reports.saving",
    "strike": "desk.strike",
    "value": "desk.valuation",
}
__all__ = list(_HOMES)
_display.as_html = lambda result: import_module("swingdesk.reports.saving").notebook(result)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'swingdesk' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"swingdesk.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
