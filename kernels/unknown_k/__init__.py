"""The parts of the moves that change the number of clusters."""
