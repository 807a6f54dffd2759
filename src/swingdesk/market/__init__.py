"""Price history, quotes and the shaped forward curve."""
