"""Whether default settings give the same answer from any seed, on the real panels."""
