"""The whole range in which buyer and seller can agree (Kovacevic and Pflug, figures 4 to 6)."""

import numpy as np

from swingdesk.pricing.bilevel.game import Game
from swingdesk.pricing.bilevel.search import crossing


def span(game: Game, level: float, tick: int) -> tuple[int, int]:
    """From below the first acceptable tick to the last that the buyer signs, `tick` included."""
    signed, (least, most) = game.last_signed, game.confines
    last = max(min(game.top if signed is None else signed, most), tick)
    first = min(game.floor(level, last)[0], last if signed is None else signed, tick)
    return max(first, least), last


def intervals(game: Game, level: float, ticks: list[int]) -> list[tuple[int, int]]:
    """The runs of acceptable ticks from the first of `ticks` to the last.

    On a tree every tick is decided. On paths `ticks` are, and each change between two is refined.
    """
    if not game.buyer.exact:
        return _between(game, level, ticks)
    runs: list[tuple[int, int]] = []
    with game.progress("Finding the acceptable strikes", ticks[-1] - ticks[0]):
        for tick in game.open_ticks(ticks[0], ticks[-1], lambda: level):
            if runs and runs[-1][1] == tick - 1:
                if game.same_reply(tick - 1, tick) or game.reaches(tick, level):
                    runs[-1] = runs[-1][0], tick
            elif game.reaches(tick, level):
                runs.append((tick, tick))
    return runs


def _between(game: Game, level: float, ticks: list[int]) -> list[tuple[int, int]]:
    met = np.array([game.reaches(tick, level) for tick in ticks])
    borders = [ticks[0]] if met[0] else []
    for change in np.flatnonzero(np.diff(met)):
        low, high = ticks[change], ticks[change + 1]
        if met[change + 1]:
            borders.append(crossing(game, level, low, high))
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if game.reaches(middle, level) else (low, middle)
        borders.append(low)
    borders += [ticks[-1]] if met[-1] else []
    return list(zip(borders[::2], borders[1::2], strict=True))
