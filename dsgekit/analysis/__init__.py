"""Responses, decompositions, moments and forecasts of linear systems, from any estimator.

Start at responses.py. summaries.py turns draws into means or quantiles, and shared_draws.py
does so for dates that have draws in common.
"""
