"""The rbo command."""
