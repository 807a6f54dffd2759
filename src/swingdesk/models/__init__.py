"""Price dynamics and their fit to history."""
