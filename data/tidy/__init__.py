"""From a table of cells to a labelled array."""
