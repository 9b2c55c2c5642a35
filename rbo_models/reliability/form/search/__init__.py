"""The search for the design points of limit state functions."""
