"""The seller's strike, with the buyer's reaction to it included."""
