"""Sampling the number of clusters."""
