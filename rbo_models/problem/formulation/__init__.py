"""From the user's objective and constraints to a scaled nonlinear program."""
