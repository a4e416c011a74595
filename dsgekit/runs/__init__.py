"""Where long jobs run and where their results are kept. Nothing here knows of estimators."""
