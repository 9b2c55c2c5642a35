"""The state probabilities and present values of a given plan."""
