"""Python functions, such as finite-element runs, inside limit states."""
