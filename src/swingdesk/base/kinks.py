"""Corrections that let a coarse grid integrate across an exercise boundary.

A sum over evenly spaced nodes integrates smooth functions almost exactly, but max(d, 0) has a
kink where the gain d from exercising is zero. By the Euler–Maclaurin formula the sum then
misses Σ B_k(a) f^(k−1) / k!, with B the Bernoulli polynomials, a the distance from the kink to
the next node and f = d × density. Amounts added to the three nearest nodes restore those terms
for any smooth density, which takes the error from second order in the spacing to fifth.
"""

from swingdesk.base.compiled import inlined

Triple = tuple[float, float, float]


@inlined
def _crossing(before: float, centre: float, after: float, upward: bool) -> tuple[float, ...]:
    """Where the parabola through three gains is zero, between the centre and one neighbour.

    Returns its place relative to the centre, its distance to the next node up, the slope and
    curvature there, and the sign of the chord's slope.
    """
    low, high, origin = (centre, after, 0.0) if upward else (before, centre, -1.0)
    chord = high - low
    # A parabola that bends this much is not resolved, and would turn within the cell.
    bend = min(max(before - 2 * centre + after, -abs(chord)), abs(chord))
    share = -low / chord
    share += 0.5 * bend * share * (1 - share) / (chord + bend * (share - 0.5))
    share = min(max(share, 0.0), 1.0)
    return origin + share, 1 - share, chord + bend * (share - 0.5), bend, 1.0 if chord > 0 else -1.0


@inlined
def _spread(place: float, mass: float, first: float, second: float) -> Triple:
    """Amounts at −1, 0 and 1 with the given moments about `place`."""
    mean = first + place * mass
    square = second + place * (first + mean)
    return 0.5 * (square - mean), mass - square, 0.5 * (square + mean)


@inlined
def value_corrections(before: float, centre: float, after: float, upward: bool) -> Triple:
    """What to add to max(gain, 0) at three nodes. `upward` puts the kink after the centre."""
    place, a, slope, bend, sign = _crossing(before, centre, after, upward)
    q = a * (a - 1)
    b2, b3, b4 = q + 1 / 6, q * (a - 0.5), q * q - 1 / 30
    b5 = b3 * (q - 1 / 3)
    slope, bend = sign * slope, sign * bend
    return _spread(
        place,
        slope * b2 / 2 + bend * b3 / 6,
        slope * b3 / 3 + bend * b4 / 8,
        slope * b4 / 4 + bend * b5 / 10,
    )


@inlined
def exercise_corrections(before: float, centre: float, after: float, upward: bool) -> Triple:
    """The same for the step function that is 1 where the gain is positive."""
    place, a, _, _, sign = _crossing(before, centre, after, upward)
    q = a * (a - 1)
    return _spread(place, sign * (a - 0.5), sign * (q + 1 / 6) / 2, sign * q * (a - 0.5) / 3)
