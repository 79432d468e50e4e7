"""Densities, missing cells and moments of the normal with a covariance factor per mode."""
