"""Deterioration as a Markov chain, and its transition matrices over a step of time."""
