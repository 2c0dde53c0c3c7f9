"""Finds the best mix: the global search, the compiled method and the full program."""
