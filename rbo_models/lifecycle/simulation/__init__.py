"""The simulation of life cycles, as an independent check of the renewal model."""
