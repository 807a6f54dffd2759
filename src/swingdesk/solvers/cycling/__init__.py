"""The fast solver for an inventory that fills and empties within days, such as a battery."""
