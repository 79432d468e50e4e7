"""One chain from its start to its record."""
