"""Heavy tails, powers and cells that are known only to lie in an interval."""
