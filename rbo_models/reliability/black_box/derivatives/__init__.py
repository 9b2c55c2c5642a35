"""The derivatives of a black box, from as few runs as its noise allows."""
