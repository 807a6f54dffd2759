"""The risk of a position: its deltas, its profit on common paths, and what reduces that risk."""
