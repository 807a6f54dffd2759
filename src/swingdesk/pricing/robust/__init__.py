"""The bid and ask that hedging with futures and cash can lock in."""
