"""Prices that allow for the risk that cannot be hedged."""
