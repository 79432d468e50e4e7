"""The parts of the moves that go further than a Gibbs sweep, and of the search."""
