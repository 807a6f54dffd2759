"""A deal resolved for pricing: its buyer and its seller, on a tree or on paths."""

from dataclasses import dataclass

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.feasibility import feasible_flows
from swingdesk.contracts.payment import discount_factors
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import rules_and_process
from swingdesk.engines.tree.policy import tree_for, uses_tree
from swingdesk.models.process import Process
from swingdesk.models.tree.process import SPOT, TreeProcess
from swingdesk.pricing.acceptability import Acceptability
from swingdesk.pricing.bilevel import futures
from swingdesk.pricing.bilevel.averse_buyer import AverseBuyer
from swingdesk.pricing.bilevel.buyer import BaseBuyer, TreeBuyer
from swingdesk.pricing.bilevel.game import Game
from swingdesk.pricing.bilevel.holdings import holdings
from swingdesk.pricing.bilevel.path_buyer import PathBuyer
from swingdesk.pricing.bilevel.plan import Planner, StaticPlanner
from swingdesk.pricing.bilevel.portfolio import PortfolioPlanner
from swingdesk.pricing.bilevel.seller import Seller


@dataclass(frozen=True, eq=False)
class Setup:
    """The game, and what a result reports of its inputs."""

    game: Game
    process: Process
    futures: futures.SellerFutures
    prices: Floats
    """Of the futures."""


def _on_tree(deal: Deal, seller: Seller, process: Process) -> bool:
    if uses_tree(process, deal.engine):
        return True
    needs = [*seller.holdings, *(key for key in ("buyer", "ties") if getattr(seller, key))]
    needs += ["method"] * (seller.method in ("penalty", "quasigradient"))
    if deal.engine.kind == "auto":
        return bool(needs) or process.certain
    if needs:
        raise InputError(
            f'seller.{needs[0]}: needs a scenario tree, but engine.kind is "{deal.engine.kind}". '
            "Use --engine tree, or remove the key."
        )
    return False


def set_up(deal: Deal) -> Setup:
    swing, seller = deal.swing, deal.seller
    if swing is None:
        raise InputError("there is no swing to find a strike for. Add a [swing] table.")
    if seller is None:
        raise InputError(
            "seller: is missing. Add a [seller] table, with alpha = 0.15 for one who judges by "
            "the worst 15% of outcomes."
        )
    if swing.window_days is not None:
        raise InputError("swing.window_days: has no seller's strike here. Remove it.")
    if (clause := swing.take_or_pay) is not None:
        for key in clause.banks:
            raise InputError(f"{key}: has no seller's strike here. Remove it, or use `value`.")
        if clause.price is None:
            raise InputError(
                "swing.take_or_pay: a shortfall costs a share of the strike, which the search "
                "cannot follow. Fix what it costs with swing.take_or_pay.price, or use `value`."
            )
    for key in ("supply", "storage") if deal._past else ():
        if getattr(seller, key) is not None:
            raise InputError(
                f"seller.{key}: its use so far is unknown in a deal that is in delivery. Start "
                "the delivery on the valuation date, with the limits and inventory that remain."
            )
    for key in swing.index._given("cap", "floor") if swing.index else ():
        raise InputError(
            f"swing.index.{key}: limits the whole strike, so profits are not straight in the fixed "
            "part that `strike` searches for. Remove it, or try strikes with `value --set`."
        )
    rules, process = rules_and_process(deal, swing.replace(strike=0.0))
    for flow in rules.flows[1:]:
        raise InputError(f"{flow.key}: has no seller's strike here. Remove it, or use `value`.")
    feasible_flows(rules)
    if rules.flow.low.min() < 0 or not rules.flow.high.any():
        raise InputError(
            f"swing.{'power' if swing.power else 'volume'}: a strike can be found only if the "
            "volumes flow one way. Give a min of zero or more, and a max above zero."
        )
    if _on_tree(deal, seller, process):
        process = tree_for(process, deal.engine)[0]
    cost: futures.Quantity = SPOT
    if seller.supply_cost is not None:
        cost = futures.quantity(seller.supply_cost, process, "seller.supply_cost")
    discount = discount_factors(rules.timeline, deal._discounts)
    traded = futures.resolve(seller.futures, process, cost, discount, deal.market.peak)

    buyer: BaseBuyer
    if not isinstance(process, TreeProcess):
        buyer = PathBuyer(rules, process, cost, traded, deal.engine)
    elif seller.buyer is None:
        buyer = TreeBuyer(rules, process, cost, traded)
    else:
        fear = Acceptability(seller.buyer.alpha, seller.buyer.mean_weight)
        buyer = AverseBuyer(rules, process, cost, traded, fear)
    instruments, prices = futures.instruments(
        traded, process.curve, buyer.deliveries, buyer.probabilities
    )
    measure = Acceptability(seller.alpha or 1.0, seller.mean_weight or 0.0)
    planner: Planner = StaticPlanner(instruments, buyer.probabilities, measure)
    if seller.holdings:
        assert isinstance(buyer, TreeBuyer)
        held = holdings(seller, buyer.tree, deal._discounts, deal.market.peak)
        planner = PortfolioPlanner(buyer.exercise, held, traded, instruments, measure)
    forward = float((process.curve - rules.flow.strike).mean())
    return Setup(Game(buyer, planner, seller, forward), process, traded, prices)
