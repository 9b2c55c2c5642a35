"""Preventive replacement and inspection, and the decision whether they pay."""
