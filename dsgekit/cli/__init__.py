"""The `dsgekit` command: a thin layer over the Python interface."""
