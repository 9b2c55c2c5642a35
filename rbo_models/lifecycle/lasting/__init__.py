"""Failure under repeated loads, where the other random variables keep their values."""
