"""`best`: the search for the fewest segments, and its lower bound."""
