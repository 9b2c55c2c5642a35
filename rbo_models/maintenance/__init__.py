"""Markov deterioration and plans of inspection and repair."""
