"""Benchmark cases, one to a file. They are also the examples."""
