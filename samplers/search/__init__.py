"""Looking for the solutions that hold the posterior's mass."""
