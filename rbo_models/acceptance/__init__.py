"""Is it safe enough? The figures of a society, and the criterion that follows from them."""
