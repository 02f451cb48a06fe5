"""Solving the model: screening, the search for the worst attack, verdicts, and the searches for plans."""
