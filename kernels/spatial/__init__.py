"""The fields over a map."""
