"""The deal, and the questions that can be asked of it."""
