"""Write the made-up tree of the power-strike example: make_power_tree.py [FOLDER].

The volatility and the cost were chosen so that the paper's patterns appear.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from swingdesk import Delivery, OneFactor
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.tree.building import build_tree

SEED = 0
FOLDER = Path(__file__).parents[1] / "src/swingdesk/examples/power-strike"


def power_tree(seed: int = SEED) -> pd.DataFrame:
    delivery = Delivery(start="2027-01-04", end="2027-01-15", period="day", timezone="UTC")
    model = OneFactor(distribution="lognormal", mean_reversion=20, volatility=1.2)
    process = model.process(Timeline.of(delivery, dt.date(2027, 1, 3)), np.full(12, 48.0))
    tree = build_tree(process, seed, 200, cluster=False)[0]
    spots = tree.values("spot")
    nodes = {
        "parent": tree.cells.parents + 1,
        "probability": np.concatenate(tree.chances).round(10),
        "spot": spots.round(4),
        # Always below the spot price, and further below it the dearer power is.
        "cost": (spots - 11 - 0.2 * np.maximum(spots - 42, 0)).round(4),
    }
    table = pd.DataFrame(nodes, np.arange(len(spots)) + 1).astype({"parent": "Int64"})
    root = pd.DataFrame({"probability": [1.0], "spot": [48.0], "cost": [35.8]})
    return pd.concat([root, table])[list(nodes)].rename_axis("node").reset_index()


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else FOLDER
    power_tree().to_csv(folder / "made-up-tree.csv", index=False, lineterminator="\n")
