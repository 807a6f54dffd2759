"""Backward induction on a grid of price factors."""
