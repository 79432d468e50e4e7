"""From any form of `neighbors` to an adjacency matrix."""
