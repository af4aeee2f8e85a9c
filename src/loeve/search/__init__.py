"""Which candidate wins, and how far to trust it."""
