"""Series systems: their probabilities, their outcrossing rates and their losses."""
