"""Life cycles under inspections that see the damage, computed on a sample of structures."""
