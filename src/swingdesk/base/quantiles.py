"""Quantiles of the normal and of Student's distribution.

SciPy has both, but importing it would take a tenth of a short job, and kernels cannot call it.
"""

import math
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined

# Wichura's rational functions (algorithm AS 241), for the centre, the tail and the far tail.
# Each has the coefficients of its numerator and then its denominator, from the highest power down.
# fmt: off
_RATIOS = np.array([
    [[2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
      13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665],
     [5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
      5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0]],
    [[0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
      3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835],
     [1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
      0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0]],
    [[2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
      0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103],
     [2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
      0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0]],
])
# fmt: on


@inlined
def _ratio(part: int, x: float) -> float:
    above = below = 0.0
    for power in range(8):
        above, below = above * x + _RATIOS[part, 0, power], below * x + _RATIOS[part, 1, power]
    return above / below


@inlined
def normal_beyond(chance: float) -> float:
    """What a standard normal exceeds with a `chance` above zero and up to a half."""
    if chance >= 0.075:
        return (0.5 - chance) * _ratio(0, 0.180625 - (0.5 - chance) ** 2)
    depth = math.sqrt(-math.log(chance))
    return _ratio(1, depth - 1.6) if depth <= 5 else _ratio(2, depth - 5)


@cache
def _legendre() -> tuple[Floats, Floats]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return (nodes + 1) / 2, weights / 2


@lru_cache(256)
def student_beyond(chance: float, freedom: int) -> float:
    """What Student's t with so many degrees of `freedom` exceeds with a `chance` below a half.

    With t = √freedom × tan θ, the density of θ is proportional to cos θ to the power freedom − 1.
    """
    (nodes, weights), power = _legendre(), freedom - 1

    def mass_beyond(angle: float) -> float:
        span = min(math.pi / 2 - angle, 9 / freedom**0.5)  # further out there is nothing
        return span * float(weights @ np.cos(angle + span * nodes) ** power)

    # The mass is convex, so Newton's steps rise to the answer from the normal's, which is lower.
    wanted = 2 * chance * mass_beyond(0.0)
    angle = math.atan(-NormalDist().inv_cdf(chance) / freedom**0.5)
    for _ in range(100):
        step = (mass_beyond(angle) - wanted) / math.cos(angle) ** power
        angle += step
        if step < 1e-10 * min(angle, math.pi / 2 - angle):
            break
    return math.tan(angle) * math.sqrt(freedom)
