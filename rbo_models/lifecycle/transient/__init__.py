"""Renewal models in calendar time: a finite service life, and costs or hazards with a trend."""
