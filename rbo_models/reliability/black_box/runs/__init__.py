"""Running a user's function: once for each point, in parallel if wanted, and on record."""
