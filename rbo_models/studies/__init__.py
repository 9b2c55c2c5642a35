"""Many solves at once: sweeps and solver comparisons."""
