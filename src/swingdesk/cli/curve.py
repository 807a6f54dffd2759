"""`swingdesk curve`."""

import swingdesk
from swingdesk.cli.common import DealFile, Shared, with_shared


@with_shared
def curve(shared: Shared, path: DealFile) -> None:
    """Build each period's forward price from the quotes and the history."""
    shared.answer(path, swingdesk.curve)
