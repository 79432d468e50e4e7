"""Undoing label switching."""
