"""Random variables, their dependence, and load processes."""
