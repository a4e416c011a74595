"""Responses and decompositions of linear systems, whichever estimator they came from."""
