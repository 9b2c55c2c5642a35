"""The first-order reliability method (FORM): limit states, indices and design points."""
