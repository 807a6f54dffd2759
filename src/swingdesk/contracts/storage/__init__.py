"""A gas storage: its terms and the decision problem that they resolve to."""
