"""Numerical methods and tolerances that several subjects share. They work on plain arrays."""
