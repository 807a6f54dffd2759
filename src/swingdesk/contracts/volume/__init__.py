"""Swings whose value is concave in the volume taken."""
