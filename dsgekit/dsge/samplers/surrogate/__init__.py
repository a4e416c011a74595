"""A small neural network that stands in for the log posterior while a chain proposes its moves.

Start with network.py. training.py fits it, and density.py is the form that the kernels call.
../learning_replica.py keeps the draws exact.
"""
