"""Linear Gaussian systems and their filters. Nothing here knows of models."""
