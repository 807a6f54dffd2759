"""The model of a day's hours as a correlated vector."""
