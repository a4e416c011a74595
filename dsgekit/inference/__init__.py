"""Kernel weights, local posteriors, their modes, the samplers and their results."""
