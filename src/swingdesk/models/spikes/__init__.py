"""The model of a mean-reverting price with decaying jumps."""
