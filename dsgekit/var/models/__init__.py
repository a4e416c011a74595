"""State-space VARs: one module a model, with its specification and its list of steps."""
