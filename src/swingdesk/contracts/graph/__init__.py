"""Swings with a ramp, rights or three tiers of totals, as graphs of moves."""
