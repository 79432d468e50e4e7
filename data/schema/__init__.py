"""The description of a model, shared by the code that writes a trace and the code that reads it."""
