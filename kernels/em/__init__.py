"""The EM iteration."""
