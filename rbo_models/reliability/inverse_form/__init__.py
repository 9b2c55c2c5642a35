"""Limits on an index, stated by the least value of g on the sphere of the target index."""
