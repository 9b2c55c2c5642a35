"""Corrections of first-order results by SORM or by sampling, for use in optimization."""
