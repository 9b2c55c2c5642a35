"""The limit state function g, compiled for fast values and derivatives."""
