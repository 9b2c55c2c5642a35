"""Limit states, beta-points, outcrossing rates, systems and sampling."""
