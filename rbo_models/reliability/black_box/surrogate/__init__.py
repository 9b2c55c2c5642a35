"""A Gaussian process that stands in for a black box, and the runs that confirm it."""
