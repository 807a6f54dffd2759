"""Time zones, delivery periods, traded products and holidays."""
