"""The fast solver for an inventory whose flows have monthly limits."""
