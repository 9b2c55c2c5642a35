"""The checks that an answer must pass, and the notes on likely input errors."""
