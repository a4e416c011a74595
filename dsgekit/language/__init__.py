"""From the text of a Dynare .mod file to statements with source positions. No numerics."""
