"""Lifetimes, renewal policies and life quality."""
