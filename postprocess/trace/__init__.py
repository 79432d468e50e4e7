"""A trace, read as plain arrays."""
