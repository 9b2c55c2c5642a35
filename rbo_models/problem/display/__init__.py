"""A result as tables, in a terminal or in a notebook."""
