"""Compiled building blocks: the compiler's settings, vector instructions and small matrices."""
