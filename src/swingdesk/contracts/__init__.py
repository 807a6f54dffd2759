"""Contract terms, and the decision problems that they resolve to."""
