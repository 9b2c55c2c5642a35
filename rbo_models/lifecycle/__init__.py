"""Lifetimes, renewal models and their present values."""
