"""Priors, as users state them and as checked numbers."""
