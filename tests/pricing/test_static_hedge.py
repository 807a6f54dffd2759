import numpy as np
import pytest
from trees import Program

from swingdesk.pricing.acceptability import Acceptability, quantiles
from swingdesk.pricing.static_hedge import Instruments, StaticHedge, UnboundedHedgeError


def test_avar_splits_the_scenario_on_the_border():
    profits, chances = np.array([10.0, -20.0, 0.0]), np.array([0.5, 0.1, 0.4])
    assert Acceptability(0.25).of(profits, chances) == pytest.approx(-20 * 0.1 / 0.25)
    assert Acceptability(0.25, 0.5).of(profits, chances) == pytest.approx((-8 + 3) / 2)
    assert Acceptability().of(profits, chances) == pytest.approx(3)
    assert quantiles(profits, chances, [0.1, 0.11, 0.5, 1]).tolist() == [-20, 0, 0, 10]


@pytest.mark.parametrize("seed", range(30))
def test_the_hedge_equals_the_primal_program(seed):
    rng, scale = np.random.default_rng(seed), 10.0 ** (seed % 7 - 1)
    chances, payoffs = rng.dirichlet(np.full(40, 0.5)), rng.normal(size=(40, 3))
    payoffs += rng.normal(0, 0.2, 3) - chances @ payoffs
    profits = scale * (payoffs @ rng.normal(size=3) + rng.normal(size=40))
    low, high = scale * np.sort(rng.normal(size=(2, 3)), axis=0)
    low[0], high[1] = (-np.inf, np.inf) if seed % 2 else (low[0], high[1])
    costs, measure = rng.uniform(0, 0.1, 3), Acceptability(rng.uniform(0.05, 0.4), seed % 3 / 5)
    instruments = Instruments(tuple("abc"), payoffs, chances @ payoffs, costs, low, high)
    hedger = StaticHedge(instruments, chances, measure)

    def primal(profits):
        program, cash = Program(), [[] for _ in chances]
        for at in range(3):
            held, size = (
                program.variable(at, low=low[at], high=high[at]),
                program.variable("size", at),
            )
            for side in (1, -1):
                program.between(0, [(size, 1), (held, side)], None)
            for terms, payoff in zip(cash, payoffs[:, at], strict=True):
                terms += [(held, payoff), (size, -costs[at])]
        return program.acceptability(cash, profits, chances, measure.alpha, measure.mean_weight)[0]

    found, other = hedger.best(profits), rng.permutation(profits)
    assert found.acceptability == pytest.approx(primal(profits), abs=1e-7 * scale)
    assert hedger.best(other).acceptability == pytest.approx(primal(other), abs=1e-7 * scale)
    assert primal(other) <= found.acceptability + found.weights @ (other - profits) + 1e-7 * scale


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_a_sure_gain_without_a_limit_is_unbounded(alpha):
    one, chances = np.ones(1), np.full(2, 0.5)
    cheap = Instruments(("Jan",), np.array([[1.0], [3.0]]), 2 * one, 0 * one, 0 * one, np.inf * one)
    with pytest.raises(UnboundedHedgeError, match="Give min and max to Jan"):
        StaticHedge(cheap, chances, Acceptability(alpha)).best(np.zeros(2))
