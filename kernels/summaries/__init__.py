"""Loops over draws of the labels."""
