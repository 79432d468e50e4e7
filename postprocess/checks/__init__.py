"""Whether a fit can be relied on."""
