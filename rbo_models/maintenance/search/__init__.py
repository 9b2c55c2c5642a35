"""The search for good repair levels and starting times."""
