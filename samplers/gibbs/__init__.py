"""The state of a chain, and the Gibbs sweep over it."""
