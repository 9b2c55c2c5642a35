"""Crude Monte Carlo simulation and importance sampling."""
