"""Deterioration as a Markov chain, and plans to inspect and repair it."""
