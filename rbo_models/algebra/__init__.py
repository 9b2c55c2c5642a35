"""Expressions, constraints and special functions, and their lowering to CasADi."""
