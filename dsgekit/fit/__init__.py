"""What users do with any estimator: `estimate`, `open_run` and `Fit`.

Start at estimate.py. families.py picks the estimator, and fit.py is the result.
overview.py is what it says of itself.
"""
