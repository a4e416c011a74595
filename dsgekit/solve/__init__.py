"""Solvers of linear rational-expectations models, and their verdicts."""
