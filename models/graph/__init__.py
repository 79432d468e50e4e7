"""The PyMC variables and distributions of a mixture."""
