"""A battery: its terms and its rules."""
