"""Text, pictures and the HTML page of a result."""
