"""The conditional draws of a Gibbs sweep."""
