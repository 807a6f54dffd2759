"""A swing: its terms, what they allow, and the problem that they call for."""
