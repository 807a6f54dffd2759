"""Scenario trees, from a file or built from a model."""
