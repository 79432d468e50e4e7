"""EM on data that is never in memory as a whole."""
