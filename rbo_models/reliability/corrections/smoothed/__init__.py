"""A smooth model of a probability, made of weighted samples, which needs no design point."""
