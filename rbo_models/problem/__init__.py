"""Lowering to one NLP, solving it, and verifying the answer."""
