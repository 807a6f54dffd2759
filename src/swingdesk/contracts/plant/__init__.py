"""A thermal plant: its terms, its dispatch and the decision problem that it resolves to."""
