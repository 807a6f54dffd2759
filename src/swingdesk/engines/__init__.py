"""Numerical methods that solve a decision problem under a price process."""
