"""A thermal plant: its terms and its rules."""
