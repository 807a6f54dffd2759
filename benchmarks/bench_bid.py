"""The hedged bid on the shipped example, beside HiGHS on the whole program.

python benchmarks/bench_bid.py
"""

import resource
import sys
from importlib import resources

from measure import best_time

import swingdesk
from swingdesk.base.compiled import serial_blas
from swingdesk.desk.bid import hedging
from swingdesk.pricing.robust.solver import solve
from swingdesk.pricing.robust.whole import whole

DEAL = resources.files("swingdesk") / "examples" / "bid" / "deal.toml"


def against_the_whole_program():
    program = hedging(swingdesk.load(DEAL)).buyers_program()
    with serial_blas():
        ours, coefficients = best_time(lambda _: solve(program, 600), repeats=3)
    bid = program.profits(program.decide(coefficients)).min()
    peer = whole(program)
    theirs, found = best_time(lambda _: peer.maximise(), repeats=1)
    print(f"Degree 1: {peer.highs.getNumRow():,} rows and {peer.highs.getNumCol()} columns")
    print(f"  adding violated scenarios  {ours:6.2f} s  {bid:,.4f}")
    print(f"  HiGHS, the whole program   {theirs:6.2f} s  {found.value:,.4f}")
    print(f"  {theirs / ours:.1f} times faster; the optima differ by {bid / found.value - 1:.1e}")
    if abs(bid / found.value - 1) > 1e-6:
        sys.exit("The optima differ.")


def from_deal_to_tested_bid(degree, stages):
    deal = swingdesk.load(DEAL, {"bid.degree": degree, "bid.stages": stages})
    seconds, found = best_time(lambda _: swingdesk.bid(deal), repeats=1)
    # HiGHS allocates outside Python, so this is the process's peak: in bytes on macOS, else kB.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"Degree {degree}, {stages} stages, with sampling and the test: {found.bid:,.0f} in "
        f"{seconds:.1f} s and {peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB"
    )


if __name__ == "__main__":
    from_deal_to_tested_bid(1, 5)
    from_deal_to_tested_bid(2, 4)
    against_the_whole_program()
