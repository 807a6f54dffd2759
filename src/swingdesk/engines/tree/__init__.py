"""Exact solutions on a scenario tree."""
