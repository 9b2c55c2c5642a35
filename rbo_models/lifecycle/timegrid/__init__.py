"""Formulas that vary with age, and their interpolation and integration."""
