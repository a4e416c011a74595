"""From a model file's statements to its steady state, solution, priors and likelihood."""
