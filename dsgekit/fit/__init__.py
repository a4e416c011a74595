"""What users do with any estimator: `estimate`, `open_run` and `Fit`."""
