"""Risk integrals, which are expectations over hazards and other random variables."""
