"""The NLP for CasADi, for Pyomo and as an NL file."""
