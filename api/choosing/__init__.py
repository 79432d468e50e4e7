"""The parts of `km.cluster`: what it notices, what it may choose, and how it says why."""
