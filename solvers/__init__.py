"""Solvers for nonlinear programs. They know nothing of reliability."""
