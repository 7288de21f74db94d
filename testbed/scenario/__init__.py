"""From the user's words and code to one prepared, checked case."""
