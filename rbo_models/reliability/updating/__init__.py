"""Events that are conditional on evidence."""
