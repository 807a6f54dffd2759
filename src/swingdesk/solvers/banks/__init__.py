"""A swing with make-up and carry-forward banks, which change only as a contract year ends."""
