"""The spot price net of a strike that follows other prices."""
