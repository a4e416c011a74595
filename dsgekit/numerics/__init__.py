"""Compiled building blocks: numba's settings, vector instructions, small matrices and the tape.

Start at jit.py. docs/development/extending.md has the rules for kernels.
"""
