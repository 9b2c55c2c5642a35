"""The renewal function and density, and totals up to a finite time."""
