"""Exact moves that go further than a Gibbs sweep."""
