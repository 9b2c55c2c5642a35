"""Outcrossing rates of load processes."""
