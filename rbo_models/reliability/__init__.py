"""The probability and the rate of failure of limit states and systems."""
